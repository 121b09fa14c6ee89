"""Sets a V4L2 camera's exposure, and a bare sensor's frame rate. docs/cameras.md has the cases."""

from lampyrid.drivers.camera.v4l2_device import Controls
from lampyrid.runtime.config.vision import CameraConfig
from lampyrid.vision.lens import Size

_MANUAL = 1  # V4L2_EXPOSURE_MANUAL
_ABSOLUTE_UNIT_MS = 0.1  # Of V4L2_CID_EXPOSURE_ABSOLUTE, by its definition.
_TOLERANCE = 0.2  # The share by which a driver's rounding may change the exposure.


def has_exposure(controls: Controls) -> bool:
    return any(name in controls for name in ("EXPOSURE_AUTO", "EXPOSURE_ABSOLUTE", "EXPOSURE"))


def set_sensor_rate(controls: Controls, size: Size, rate_hz: float) -> None:
    """A bare sensor's frame lasts for (height + VBLANK) lines.

    Call it before `set_exposure`, since it changes the exposure's range.
    """
    if (line_s := _line_s(controls, size)) and "VBLANK" in controls:
        controls.set("VBLANK", round(1 / (rate_hz * line_s)) - (controls.sensor_size() or size)[1])


def set_exposure(controls: Controls, size: Size, config: CameraConfig) -> str:
    """Drivers clamp or ignore settings silently, so this returns what did not take."""
    if "EXPOSURE_AUTO" in controls and controls.set("EXPOSURE_AUTO", _MANUAL) != _MANUAL:
        return f"{config.path} refused manual exposure. See `v4l2-ctl --list-ctrls-menus`."
    if "EXPOSURE_AUTO_PRIORITY" in controls:  # It lets a webcam lower its rate in the dark.
        controls.set("EXPOSURE_AUTO_PRIORITY", 0)
    name = "EXPOSURE_ABSOLUTE" if "EXPOSURE_ABSOLUTE" in controls else "EXPOSURE"
    if name not in controls:
        return ""
    lowest, highest = controls.limits(name)
    if config.exposure_raw is not None:
        if abs(controls.set(name, config.exposure_raw) - config.exposure_raw) > (
            _TOLERANCE * config.exposure_raw
        ):
            return f"{config.path} refused `exposure_raw`. Set it from {lowest} to {highest}."
        return ""
    unit_ms = _ABSOLUTE_UNIT_MS if name != "EXPOSURE" else 1000 * _line_s(controls, size)
    if not unit_ms:
        return (
            f"{config.path} does not tell the unit of its exposure. Set `exposure_raw`, from "
            f"{lowest} to {highest}."
        )
    units = max(round(config.exposure_ms / unit_ms), 1)
    if abs((taken := controls.set(name, units)) - units) > _TOLERANCE * units:
        return (
            f"{config.path} took an exposure of {taken * unit_ms:.3g} ms, not "
            f"{config.exposure_ms:g} ms. Set `exposure_ms` from {lowest * unit_ms:.3g} to "
            f"{highest * unit_ms:.3g}."
        )
    return ""


def _line_s(controls: Controls, size: Size) -> float:
    """(width + HBLANK) / PIXEL_RATE, the unit of a bare sensor's exposure. Zero if unknown."""
    if "HBLANK" not in controls or "PIXEL_RATE" not in controls:
        return 0.0
    width, pixel_rate = (controls.sensor_size() or size)[0], controls.get("PIXEL_RATE")
    return (width + controls.get("HBLANK")) / pixel_rate if pixel_rate else 0.0
