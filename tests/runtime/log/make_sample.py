"""Writes this release's sample log: `python -m tests.runtime.log.make_sample`.

Run it for a release that changes the format or a message. Never replace a released sample.
"""

import importlib.metadata
import tempfile
from collections import Counter
from pathlib import Path

from msgspec import inspect

from lampyrid.runtime.log.reader import LogFile
from lampyrid.runtime.log.writer import LogWriter
from lampyrid.runtime.topics import TOPICS
from lampyrid.tools.sim.scenario import load_scenario
from lampyrid.tools.sim.virtual.swarm import VirtualSwarm
from tests.runtime.log.rig import heard
from tests.runtime.test_tables import example

SETTINGS = (
    "swarm.drones=2",
    "bearings.source=geometric",
    "route.waypoints=[[3.0, 0.0, 2.5]]",
    "mapper.range_m=5",
)
# Of these, every nth message is kept, and of the other channels only the first few.
STRIDES = {
    b"odometry/odometry": 25,
    b"bearings/bearings": 20,
    b"flight/flight_state": 10,
    b"link/report": 15,
    b"link/link_health": 5,
    b"host/swarm_status": 6,
    b"estimator/estimate": 4,
    b"mapper/map_change": 60,
}
FIRST_FEW = 2


def main():
    with tempfile.TemporaryDirectory() as folder:
        flight = VirtualSwarm(load_scenario("demo", SETTINGS), 1, Path(folder)).fly(lambda *_: None)
        (path,) = Path(folder, str(flight.record.status.host)).glob("*.mcap")
        log, counts, batch = LogFile(path), Counter(), []
        for channel, data in log.packets():
            counts[channel] += 1
            stride = STRIDES.get(channel)
            if counts[channel] <= FIRST_FEW or (stride and counts[channel] % stride == 0):
                publisher, _, topic = channel.partition(b"/")
                batch.append((publisher.decode(), topic + b"\0" + data))
    said = {channel.partition(b"/")[2].decode() for channel in counts}
    unsaid = [example(inspect.type_info(it.message)) for it in TOPICS if it.name not in said]
    batch += [heard(log.span_s[1], message) for message in unsaid]
    sample = Path(__file__).with_name("samples") / f"{importlib.metadata.version('lampyrid')}.mcap"
    writer = LogWriter(sample, log.origin, durable=False)
    writer.write(log.span_s[1], batch)
    writer.finish()


if __name__ == "__main__":
    main()
