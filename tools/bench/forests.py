"""The whole stack in forests that it has never seen."""

from collections.abc import Iterator
from itertools import product

from lampyrid.tools.bench.figure import Figure
from lampyrid.tools.bench.rigs import flights
from lampyrid.tools.sim.scenario import load_scenario


def run(quick: bool) -> Iterator[Figure]:
    for scenario, frames in product(("forest-3", "forest-5"), ("yaw", "full")):
        name, settings = f"{scenario}, {frames}", [f"estimator.frames={frames}"]
        flown = flights.fly_seeds(load_scenario(scenario, settings), 1 if quick else 20)
        yield flights.goals(name, flown)
        yield from flights.safety(name, flown)
        visible = 100 * min(flight.visible_share for flight in flown)
        yield Figure(f"{name}: in sight, worst drone", visible, "%", at_least=98)
        certified = 100 * min(flight.certified_share for flight in flown)
        yield Figure(f"{name}: certified, worst flight", certified, "%", at_least=95)
        yield flights.worst_error(name, flown, at_most=0.15)
