"""Makes and edits log files."""

from mcap.reader import make_reader
from mcap.writer import Writer

from lampyrid.runtime import wire
from lampyrid.runtime.config.drone import DroneConfig
from lampyrid.runtime.log.layout import SEAL_CHANNEL
from lampyrid.runtime.log.reader import LogFile
from lampyrid.runtime.log.writer import LogWriter
from lampyrid.runtime.messages.odometry import Odometry
from lampyrid.runtime.topics import TOPIC_OF
from lampyrid.services.recorder import origin
from lampyrid.tools.sim import fleet_setup
from lampyrid.tools.sim.scenario import Swarm

FLEET = fleet_setup.placeholder_fleet(Swarm(drones=3))


def origin_of(drone=1, boot="boot"):
    return origin(DroneConfig(id=drone, fleet=FLEET), boot)


def pose(time, position=(0.0, 0.0, 0.0), orientation=(0.0, 0.0, 0.0, 1.0), **fields):
    return Odometry(time, position, orientation, **{"velocity": (0, 0, 0), "valid": True} | fields)


def heard(time, message, sequence=1):
    return TOPIC_OF[type(message)].publisher, wire.encode(wire.Header(1, sequence, time), message)


def write_log(path, said, origin=None):
    """`said` has pairs of time and message."""
    path.parent.mkdir(parents=True, exist_ok=True)
    writer = LogWriter(path, origin or origin_of(), durable=False)
    writer.write(said[-1][0], [heard(time, it, n) for n, (time, it) in enumerate(said, 1)])
    writer.finish()


def messages(path):
    return [entry.message for entry in LogFile(path).entries(lambda *_: True)]


def reseal(path, edit):
    """Writes the file anew as the recorder would have, had it heard `edit(channel, data)`."""
    log, batch = LogFile(path), []
    for channel, data in log.packets():
        publisher, _, topic = channel.partition(b"/")
        if (data := edit(channel.decode(), data)) is not None:
            batch.append((publisher.decode(), topic + b"\0" + data))
    path.unlink()
    writer = LogWriter(path, log.origin, durable=False)
    writer.write(log.span_s[1], batch)
    writer.finish()


def rewrite(path, edit):
    """Copies a finished file with the stock library, as someone would who edits a log."""
    with path.open("rb") as file:
        reader = make_reader(file)
        metadata, said = list(reader.iter_metadata()), list(reader.iter_messages())
    with path.open("wb") as file:
        writer, channels = Writer(file), {}
        writer.start()
        for _, channel, message in said:
            if channel.id not in channels:
                channels[channel.id] = writer.register_channel(channel.topic, "msgpack", 0)
            is_seal = channel.topic == SEAL_CHANNEL.decode()
            if (data := message.data if is_seal else edit(channel.topic, message.data)) is not None:
                writer.add_message(channels[channel.id], message.log_time, data, 0)
        for record in metadata:
            writer.add_metadata(record.name, record.metadata)
        writer.finish()
