"""A flight as an MCAP file of the Protobuf messages that Foxglove's panels know."""

import heapq
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from foxglove_schemas_protobuf.FrameTransform_pb2 import FrameTransform
from foxglove_schemas_protobuf.Log_pb2 import Log
from foxglove_schemas_protobuf.PointCloud_pb2 import PointCloud
from foxglove_schemas_protobuf.PoseInFrame_pb2 import PoseInFrame
from foxglove_schemas_protobuf.SceneUpdate_pb2 import SceneUpdate
from matplotlib.colors import to_rgba
from mcap_protobuf.writer import Writer

from lampyrid.errors import NoResultError
from lampyrid.geometry import Array, Pose, rotation_from_quaternion
from lampyrid.localization.measurements.recording import Bearings, Track
from lampyrid.runtime.messages import flight as flight_messages
from lampyrid.runtime.messages.flight import Order
from lampyrid.tools.analysis.fusion.from_logs import fuse_flight
from lampyrid.tools.analysis.logs.events import tell
from lampyrid.tools.analysis.logs.flights import FlightLog
from lampyrid.tools.analysis.logs.placements import Placements

FRAME = "common"

_MAP_VOXEL_M = 0.2  # One point to a cell of the mapper's default grid.
_MAX_MAP_POINTS = 2_000_000  # The map is one message, which this keeps to 24 MB.
_SIGHT_PERIOD_S = 0.1  # Bearings are drawn in batches this far apart, to keep the file small.
_TRAIL_POINTS = 5000  # Of a drone's whole path, which is one message.
_PLAN_POINTS = 40  # Of each plan: enough for it to look smooth.
_SIGHT_COLOUR = "#f2b705"
_UNTURNED = {"orientation": {"w": 1.0}}

_Timed: TypeAlias = tuple[float, str, Any]
"""The time, the topic and the message."""


def write_foxglove(path: Path, flight: FlightLog, placements: Placements, seen: Bearings) -> None:
    tracks, placed = placements.paths()
    start = min(track.times[0] for track in tracks.values())
    colours = {drone: f"C{row}" for row, drone in enumerate(tracks)}
    streams = [
        *(_poses(drone, track) for drone, track in tracks.items()),
        _bodies(tracks, colours),
        _trails(start, tracks, colours),
        _map(start, flight, placements),
        _plans(flight, placements, colours),
        _sight_lines(tracks, seen) if placed else iter(()),
        _events(flight),
    ]
    with path.open("wb") as file, Writer(file) as writer:
        for time, topic, message in heapq.merge(*streams, key=lambda timed: timed[0]):
            writer.write_message(topic, message, _ns(time), _ns(time))


def _poses(drone: int, track: Track) -> Iterator[_Timed]:
    for time, position, quaternion in zip(*(part.tolist() for part in track), strict=True):
        stamp, place, turn = _stamp(time), _xyzw(position), _xyzw(quaternion)
        transform = {"translation": place, "rotation": turn, "child_frame_id": f"drone_{drone}"}
        yield (
            time,
            "/tf",
            _make(FrameTransform, timestamp=stamp, parent_frame_id=FRAME, **transform),
        )
        pose = {"position": place, "orientation": turn}
        yield (
            time,
            f"/drone_{drone}/pose",
            _make(PoseInFrame, timestamp=stamp, frame_id=FRAME, pose=pose),
        )


def _bodies(tracks: Mapping[int, Track], colours: Mapping[int, str]) -> Iterator[_Timed]:
    """Each update on a topic is whole, since a viewer that seeks reads only the last."""
    entities = []
    for drone, track in sorted(tracks.items(), key=lambda it: it[1].times[0]):
        colour, time = _colour(colours[drone]), track.times[0]
        cube = {"pose": _UNTURNED, "size": _xyzw([0.4, 0.4, 0.12]), "color": colour}
        above = _UNTURNED | {"position": {"z": 0.5}}
        label = {"pose": above, "billboard": True, "font_size": 0.4, "color": colour}
        shapes = {"cubes": [cube], "texts": [label | {"text": str(drone)}], "frame_locked": True}
        entities.append(_entity(time, drone, frame_id=f"drone_{drone}", **shapes))
        yield time, "/drones", _make(SceneUpdate, entities=entities)


def _trails(
    time: float, tracks: Mapping[int, Track], colours: Mapping[int, str]
) -> Iterator[_Timed]:
    entities = [
        _entity(
            time,
            n,
            lines=[_line(it.positions[:: len(it.times) // _TRAIL_POINTS + 1], colours[n], 1)],
        )
        for n, it in tracks.items()
    ]
    yield time, "/paths", _make(SceneUpdate, entities=entities)


def _map(time: float, flight: FlightLog, placements: Placements) -> Iterator[_Timed]:
    try:
        points = fuse_flight(flight, placements).thinned(_MAP_VOXEL_M)
    except NoResultError:
        return
    fields = [{"name": it, "offset": 4 * n, "type": "FLOAT32"} for n, it in enumerate("xyz")]
    data = points[:: len(points) // _MAX_MAP_POINTS + 1].astype("<f4").tobytes()
    layout = {"pose": _UNTURNED, "point_stride": 12, "fields": fields, "data": data}
    yield time, "/map", _make(PointCloud, timestamp=_stamp(time), frame_id=FRAME, **layout)


def _plans(
    flight: FlightLog, placements: Placements, colours: Mapping[int, str]
) -> Iterator[_Timed]:
    """The paths that reached the drones."""
    arrivals: dict[tuple[int, int], tuple[float, int, flight_messages.Path]] = {}
    for drone, time, order, _ in flight.read(Order):
        if isinstance(order, Order) and order.path:
            arrivals.setdefault((drone, order.path.plan), (time, drone, order.path))
    entities = {}
    for time, drone, path in sorted(arrivals.values(), key=lambda it: it[0]):
        history = placements.frames.get((drone, path.epoch))
        if history or not placements.frames:
            frame = history.frame(time) if history else Pose.identity()
            own = path.trajectory().sample(np.linspace(0, path.end - path.start, _PLAN_POINTS))
            line = _line(frame.apply(own), colours.get(drone, "0.5"), 4)
            entities[drone] = _entity(time, drone, lines=[line])
            yield time, "/plans", _make(SceneUpdate, entities=list(entities.values()))


def _sight_lines(tracks: Mapping[int, Track], seen: Bearings) -> Iterator[_Timed]:
    """Each bearing as measured, drawn as long as the distance to the drone that it is of."""
    slots = np.floor(seen.times / _SIGHT_PERIOD_S)
    for rows in np.split(np.arange(len(slots)), np.flatnonzero(np.diff(slots)) + 1):
        newest = {(seen.observers[row], seen.targets[row]): row for row in rows}
        ends = []
        for (observer, target), row in newest.items():
            if observer in tracks and target in tracks:
                here, turn = _nearest(tracks[observer], seen.times[row])
                range_m = np.linalg.norm(_nearest(tracks[target], seen.times[row])[0] - here)
                ends += [
                    here,
                    here + range_m * rotation_from_quaternion(turn) @ seen.directions[row],
                ]
        if ends:
            time = seen.times[rows[-1]]
            line = _line(np.array(ends), _SIGHT_COLOUR, 1) | {"type": "LINE_LIST"}
            entity = _entity(time, "all", lines=[line], lifetime=_stamp(3 * _SIGHT_PERIOD_S))
            yield time, "/bearings", _make(SceneUpdate, entities=[entity])


def _events(flight: FlightLog) -> Iterator[_Timed]:
    happened = tell(flight)
    troubles = set(happened.troubles)
    for time, text in happened.events:
        level = "WARNING" if (time, text) in troubles else "INFO"
        yield time, "/events", _make(Log, timestamp=_stamp(time), level=level, message=text)


def _nearest(track: Track, time: float) -> tuple[Array, Array]:
    row = min(int(np.searchsorted(track.times, time)), len(track.times) - 1)
    return track.positions[row], track.quaternions[row]


def _make(kind: Any, **fields: Any) -> Any:
    """Protobuf takes dictionaries for inner messages, though its stubs don't say so."""
    return kind(**fields)


def _entity(time: float, name: object, **fields: Any) -> dict[str, Any]:
    return {"timestamp": _stamp(time), "frame_id": FRAME, "id": str(name)} | fields


def _line(points: Array, colour: str, pixels: int) -> dict[str, Any]:
    style = {"thickness": pixels, "scale_invariant": True, "color": _colour(colour)}
    return {"pose": _UNTURNED, "points": [_xyzw(point) for point in points.tolist()]} | style


def _xyzw(values: list[float]) -> dict[str, float]:
    return dict(zip("xyzw", values, strict=False))


def _colour(name: str) -> dict[str, float]:
    return dict(zip("rgba", to_rgba(name), strict=True))


def _ns(time: float) -> int:
    return max(round(time * 1e9), 0)


def _stamp(time: float) -> dict[str, int]:
    return dict(zip(("seconds", "nanos"), divmod(_ns(time), 10**9), strict=True))
