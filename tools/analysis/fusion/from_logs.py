"""The maps in a flight's logs, merged."""

from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from lampyrid.errors import InputError, NoResultError
from lampyrid.geometry import Array, Pose
from lampyrid.runtime.messages.mapping import MapChange
from lampyrid.tools.analysis.fusion.cloud import FusedCloud
from lampyrid.tools.analysis.fusion.files import VOXEL_M, write_fused
from lampyrid.tools.analysis.fusion.surfaces import Surfaces
from lampyrid.tools.analysis.logs.flights import FlightLog, open_flight
from lampyrid.tools.analysis.logs.frame_history import FrameHistory
from lampyrid.tools.analysis.logs.measurements import read_measurements
from lampyrid.tools.analysis.logs.placements import Placements

FLOWN_THROUGH_M = 0.35
"""A point this close to where any drone has been is a team-mate that was mapped in passing."""


def fuse_logs(logs: Path, out: Path, *, ground: bool = True) -> int:
    """Writes the last flight's cloud to `out`, with its picture. Returns how many points."""
    flight, _ = open_flight(logs)
    cloud = fuse_flight(flight, Placements(flight, read_measurements(flight)))
    return write_fused(out, cloud if ground else cloud.without_ground(), VOXEL_M)


def fuse_flight(flight: FlightLog, placements: Placements) -> FusedCloud:
    """Each point moves by its drone's frame at the time it was mapped, which undoes the drift."""
    maps, notes = _read_maps(flight)
    if not maps:
        raise NoResultError(
            "The logs hold no map. A drone maps only if it has a range sensor and `mapper.source`."
        )
    frames = placements.frames
    tracks, placed = placements.paths()
    if not placed and len({key[:2] for key in maps}) == 1:
        drone, epoch, _ = next(iter(maps))
        frames, tracks = {(drone, epoch): FrameHistory.fixed(Pose.identity())}, {}
        notes.append(f"With no estimate in the logs, the map is in drone {drone}'s odometry frame.")
    parts, unplaced = defaultdict(list), Counter[int]()
    for (drone, epoch, _), surfaces in sorted(maps.items()):
        points, times = surfaces.points()
        if history := frames.get((drone, epoch)):
            rotations, translations = history.at(times)
            parts[drone].append((rotations @ points[..., None])[..., 0] + translations)
        elif len(points):
            unplaced[drone] += len(points)
    if not parts:
        raise NoResultError(
            "The drones' maps can't be put in one frame: the logs hold no usable estimate. Add "
            "the host's log; `lampyrid report` shows whether the drones found each other."
        )
    notes += [
        f"Left out {count:,} points of drone {drone}, from an odometry frame that was never placed."
        for drone, count in unplaced.items()
    ]
    paths = {drone: track.positions for drone, track in tracks.items()}
    flown = KDTree(np.vstack([np.empty((0, 3)), *paths.values()]))
    return FusedCloud({n: _clear_of(flown, np.vstack(it)) for n, it in parts.items()}, paths, notes)


def _read_maps(flight: FlightLog) -> tuple[dict[tuple[int, int, int], Surfaces], list[str]]:
    """By drone, epoch and session."""
    maps: dict[tuple[int, int, int], Surfaces] = {}
    damaged = 0
    # With a drone's own log missing, its changes are spread over the logs of the hosts.
    changes = (heard for heard in flight.read(MapChange) if getattr(heard.message, "blocks", b""))
    for _, _, change, clock in sorted(changes, key=lambda heard: heard.time):
        assert isinstance(change, MapChange)
        key = change.drone, change.epoch, change.session
        try:
            surfaces = maps.setdefault(key, Surfaces(change.resolution_m))
            surfaces.add(clock(change.time), change.blocks)
        except InputError:
            damaged += 1
    return maps, [f"Left out {damaged} damaged map changes."] if damaged else []


def _clear_of(flown: KDTree, points: Array) -> Array:
    distances, _ = flown.query(points, distance_upper_bound=FLOWN_THROUGH_M)
    return np.asarray(points[np.isinf(distances)])
