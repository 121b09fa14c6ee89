"""A peer to measure against: GTSAM's iSAM2, which needs a start and is handed the true one.

It has the same noise model as the default method, a Cauchy loss, and four poses a robot a second.
"""

from collections.abc import Mapping

import gtsam  # pyright: ignore[reportMissingImports]  # The optional `gtsam` extra.
import numpy as np
from scipy.spatial.transform import Rotation

from lampyrid.geometry import Array
from lampyrid.localization import EstimatorSettings, Track
from lampyrid.localization.measurements.recording import Recording
from lampyrid.tools.bench.rigs.localization_swarm import sample

_STEP_S = 0.25
"""Between poses: half a keyframe of the default method."""
_START_SIGMA = 1e-3
"""In metres and radians: the true start is as good as held."""
_UNKNOWN_RANGE_M = 1e3
"""GTSAM's factor between two poses has a range too, which this makes weightless."""


def from_true_start(
    recording: Recording, truth: Mapping[int, Track], settings: EstimatorSettings
) -> dict[int, Track]:
    """Causal poses, like those of `localize`."""
    (odometry, bearings), noise = recording, settings.noise
    ids = list(odometry)
    start = max(track.times[0] for track in (*odometry.values(), *truth.values()))
    times = np.arange(start, min(track.times[-1] for track in odometry.values()), _STEP_S)
    own = {robot: sample(odometry[robot], times) for robot in ids}
    ends = {robot: sample(odometry[robot], bearings.times) for robot in ids}
    steps = np.searchsorted(times, bearings.times)
    bearing_noise = gtsam.noiseModel.Robust.Create(
        gtsam.noiseModel.mEstimator.Cauchy.Create(3.0),
        gtsam.noiseModel.Diagonal.Sigmas(np.array([*[noise.bearing_rad] * 2, _UNKNOWN_RANGE_M])),
    )
    parameters = gtsam.ISAM2Params()
    parameters.relinearizeSkip = 1
    solver = gtsam.ISAM2(parameters)
    poses: dict[int, gtsam.Pose3] = {}
    rows: dict[int, list[Array]] = {robot: [] for robot in ids}
    for step, time in enumerate(times):
        graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        keys = {robot: step * len(ids) + place for place, robot in enumerate(ids)}
        for robot, key in keys.items():
            if step:
                moved = _pose(own[robot], step - 1).between(_pose(own[robot], step))
                graph.add(
                    gtsam.BetweenFactorPose3(key - len(ids), key, moved, _drift(moved, settings))
                )
                poses[robot] = poses[robot].compose(moved)
            else:
                poses[robot] = _pose(sample(truth[robot], times[:1]), 0)
                prior = gtsam.noiseModel.Isotropic.Sigma(6, _START_SIGMA)
                graph.add(gtsam.PriorFactorPose3(key, poses[robot], prior))
            values.insert(key, poses[robot])
        for row in np.flatnonzero((steps == step) & (step > 0)):
            observer, target = bearings.observers[row], bearings.targets[row]
            # The sighting is carried to the keyframe along the present estimate of both paths.
            then, there = (
                poses[robot].compose(_pose(own[robot], step).between(_pose(ends[robot], row)))
                for robot in (observer, target)
            )
            seen = then.transformFrom(bearings.directions[row] * then.range(there))
            seen += poses[target].translation() - there.translation()
            direction = gtsam.Unit3(poses[observer].transformTo(seen))
            measured = direction, then.range(there), bearing_noise
            graph.add(gtsam.BearingRangeFactorPose3(keys[observer], keys[target], *measured))
        solver.update(graph, values)
        for robot, key in keys.items():
            poses[robot] = solver.calculateEstimatePose3(key)
            frame = poses[robot].compose(_pose(own[robot], step).inverse())
            rows[robot].append(_carried(odometry[robot], frame, time))
    joined = {robot: np.vstack(parts) for robot, parts in rows.items()}
    return {robot: Track(r[:, 0], r[:, 1:4], r[:, 4:]) for robot, r in joined.items()}


def _pose(samples: tuple[Array, Array], row: int | np.integer) -> gtsam.Pose3:
    positions, rotations = samples
    return gtsam.Pose3(gtsam.Rot3(rotations[row]), positions[row])


def _drift(moved: gtsam.Pose3, settings: EstimatorSettings) -> gtsam.noiseModel.Base:
    """The same along every axis, since the body's may point anywhere."""
    noise, metres = settings.noise, np.linalg.norm(moved.translation())
    radians = np.linalg.norm(gtsam.Rot3.Logmap(moved.rotation()))
    turn = noise.yaw_per_root_s**2 * _STEP_S + noise.yaw_per_root_rad**2 * radians
    shift = noise.position_per_root_s**2 * _STEP_S + noise.position_per_root_m**2 * metres
    return gtsam.noiseModel.Diagonal.Variances(np.repeat([turn, shift], 3))


def _carried(track: Track, frame: gtsam.Pose3, time: float) -> Array:
    rows = slice(*np.searchsorted(track.times, (time, time + _STEP_S)))
    turn = Rotation.from_matrix(frame.rotation().matrix())
    positions = turn.apply(track.positions[rows]) + frame.translation()
    quaternions = (turn * Rotation.from_quat(track.quaternions[rows])).as_quat()
    return np.column_stack([track.times[rows], positions, quaternions])
