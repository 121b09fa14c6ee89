"""A calibration in words, with the lines that correct each drone's file. It is valid TOML."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from lampyrid.geometry import Vector
from lampyrid.localization import Calibration, Misfit
from lampyrid.localization.faults import describe
from lampyrid.tools.analysis.logs.mountings import DroneFile, StatedCamera

_SIGNIFICANT_SIGMAS = 2.5
"""A smaller error gets no line: correcting it is too likely to make things worse."""
_LEAST_SCALE_ERROR = 0.015
"""One flight gives a scale against the other drones' to about 0.5%."""


def calibration_lines(
    drone: int, found: Calibration, misfits: Sequence[Misfit], file: DroneFile | None
) -> Iterator[str]:
    """With no `file`, there are only the findings."""
    yield f"# Drone {drone}"
    for index, (turn, sigmas) in enumerate(
        zip(found.camera_turns_rad, found.camera_turns_sigma_rad, strict=True)
    ):
        axes = zip("xyz", np.degrees(turn), np.degrees(sigmas), strict=True)
        about = ", ".join(f"{axis} {angle:+.1f}° ± {sigma:.1f}°" for axis, angle, sigma in axes)
        yield f"#   camera {index}  turned {math.degrees(math.hypot(*turn)):.1f}°: about {about}"
    if found.camera_turns_rad:
        yield f"#   delay     {1000 * found.delay_s:+.0f} ms ± {1000 * found.delay_sigma_s:.0f} ms"
    yield f"#   scale     {found.scale:.3f} ± {found.scale_sigma:.3f}"
    if found.turn_scale_sigma:
        yield f"#   turns     {found.turn_scale:.3f} ± {found.turn_scale_sigma:.3f} times the true"
    for words in dict.fromkeys(describe(misfit).partition(". ")[0] for misfit in misfits):
        yield f"#   Too large to absorb in flight: {words}."
    if any(misfit.swapped_with is not None for misfit in misfits):
        yield "#   Exchange the two cameras' `path` and `calibration`, fly again, and calibrate."
    elif file:
        yield from list(_corrections(found, file)) or ["#   Nothing in its file needs to change."]


def _corrections(found: Calibration, file: DroneFile) -> Iterator[str]:
    is_late = abs(found.delay_s) > _SIGNIFICANT_SIGMAS * found.delay_sigma_s
    for index, camera in enumerate(file.camera):
        lines = []
        if index < len(found.camera_turns_rad):
            turn, sigmas = found.camera_turns_rad[index], found.camera_turns_sigma_rad[index]
            if (np.abs(turn) > _SIGNIFICANT_SIGMAS * np.array(sigmas)).any():
                lines.append(_rotation_line(camera, turn))
        if is_late:
            lines.append(f"latency_ms = {camera.latency_ms + 1000 * found.delay_s:.0f}")
        if lines:
            yield from (f"[[camera]]  # Camera {index}, whose path is {camera.path!r}", *lines)
    if abs(found.scale - file.odometry.scale) > _LEAST_SCALE_ERROR:
        yield from ("[odometry]", f"scale = {found.scale:.3f}")


def _rotation_line(camera: StatedCamera, turn_rad: Vector) -> str:
    """Reported directions are the true ones turned, so the mounting needs the opposite turn."""
    key = "imu_rotation_deg" if camera.rotation_deg is None else "rotation_deg"
    stated = Rotation.from_euler("xyz", getattr(camera, key) or (0, 0, 0), degrees=True)
    true = (Rotation.from_rotvec(turn_rad).inv() * stated).as_matrix()
    # Exact for a camera that looks straight up or down too, where roll and yaw act alike.
    yaw = math.atan2(true[1, 0], true[0, 0])
    level = Rotation.from_euler("z", -yaw).as_matrix() @ true
    pitch, roll = math.atan2(-level[2, 0], level[0, 0]), math.atan2(-level[1, 2], level[1, 1])
    return f"{key} = {(np.degrees([roll, pitch, yaw]).round(1) + 0.0).tolist()}"
