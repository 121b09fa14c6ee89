"""What the planner's visibility and certificate terms are worth in flight."""

from collections.abc import Iterator
from itertools import product
from statistics import fmean

from lampyrid.tools.bench.figure import Figure, Point
from lampyrid.tools.bench.rigs import flights
from lampyrid.tools.sim.scenario import load_scenario

VARIANTS = {
    "all terms": [],
    "no visibility": ["planner.terms.visibility=false"],
    "no certificate": ["planner.terms.certificate=false"],
}


def run(quick: bool) -> Iterator[Figure]:
    for drones, frames, variant in product((3,) if quick else (3, 5), ("yaw", "full"), VARIANTS):
        settings = [f"estimator.frames={frames}", *VARIANTS[variant]]
        flown = flights.fly_seeds(load_scenario(f"forest-{drones}", settings), 1 if quick else 5)
        series = f"{frames}, {variant}"
        name = f"{drones} drones, {series}"
        yield flights.goals(name, flown, at_least=None)
        for measure, unit, values in (
            ("in sight", "%", [100 * flight.visible_share for flight in flown]),
            ("certified", "%", [100 * flight.certified_share for flight in flown]),
            ("mean error", "m", [flight.mean_error_m or float("nan") for flight in flown]),
            ("time", "s", [flight.duration_s for flight in flown]),
        ):
            point = Point(measure.capitalize(), series, "drones", drones)
            yield Figure(f"{name}: {measure}", fmean(values), unit, point=point)
