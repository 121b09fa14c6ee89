"""Every drone's LED and cameras, and the other lights around them."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

import lampyrid.configs
from lampyrid.drivers.camera.rig import load_camera
from lampyrid.drivers.camera.ring import RingWriter
from lampyrid.geometry import Array, Pose, Vector
from lampyrid.runtime.config.vision import CameraConfig
from lampyrid.tools.sim.hardware import Flaws
from lampyrid.tools.sim.optics.devices import MemoryCamera, MemoryLed, SysfsLed
from lampyrid.tools.sim.optics.lights import LED_POWER, Light, scatter_nuisances
from lampyrid.tools.sim.optics.sensor import Film, Sensor
from lampyrid.vision.lens import Camera

CALIBRATION = Path(lampyrid.configs.__file__).with_name("simulated_fisheye.yaml")
BACK_TO_BACK = tuple(
    CameraConfig(
        path=name,
        calibration=str(CALIBRATION),
        source="ring",
        rotation_deg=(0.0, 0.0, yaw_deg),
        position_m=(forward_m, 0.0, 0.0),
        field_of_view_deg=185.0,
    )
    for name, yaw_deg, forward_m in (("front", 0.0, 0.01), ("back", 180.0, -0.01))
)

_RING_SLOTS = 16  # A quarter of a second at 60 Hz, to ride out a stall of the camera process.
_MEMORY_S = 0.099  # Two polls of the camera service.
_STAMP_SIGMA_S = 0.0002  # The jitter of a stamp that the kernel takes in the camera's interrupt.


def stated(
    rig: Sequence[CameraConfig], flaws: Flaws | None
) -> tuple[Sequence[CameraConfig], Vector]:
    """What a drone is told: its cameras, and where its LED is."""
    if not (flaws and flaws.cameras_m.any()):
        return rig, (0.0, 0.0, 0.0)
    measured = zip(rig, flaws.measured_rig.camera_positions_m, strict=True)
    cameras = [msgspec.structs.replace(config, position_m=at) for config, at in measured]
    return cameras, flaws.measured_rig.led_position_m


class Optics:
    """Call `render` whenever `next_frame_at` has come.

    With a `folder`, the devices are files in it that the real drivers open, as `tables` sets them
    up. Without one they are `cameras[drone]` and `leds[drone]`, to be handed to the services.
    Each drone's clock reads `clock_offsets_s[drone]` more than the simulator's. Only the
    `observers` have cameras; by default, all. A drone with `flaws` differs from what it is told.
    """

    def __init__(
        self,
        drones: Sequence[int],
        generator: np.random.Generator,
        folder: Path | None = None,
        *,
        clock_offsets_s: Mapping[int, float] | None = None,
        start: float = 0.0,
        rig: Sequence[CameraConfig] = BACK_TO_BACK,
        lights: Sequence[Light] | None = None,
        dropped_share: float = 0.01,
        observers: Sequence[int] | None = None,
        flaws: Mapping[int, Flaws] | None = None,
    ) -> None:
        self.next_frame_at = start
        self.cameras: dict[int, list[MemoryCamera]] = {drone: [] for drone in drones}
        self.leds: dict[int, MemoryLed] = {}
        self._folder, self._rig, self._dropped_share = folder, rig, dropped_share
        self._generator, self._period_s = generator, 1 / rig[0].frame_rate_hz
        self._offsets_s = clock_offsets_s or dict.fromkeys(drones, 0.0)
        self._flaws = flaws or {}
        self._lights = scatter_nuisances(generator, 1) if lights is None else lights
        self._levels = {drone: self._make_led(drone) for drone in drones}
        cameras = [(config, load_camera(config)) for config in rig]
        slots = self._slots = _RING_SLOTS if folder else math.ceil(_MEMORY_S / self._period_s)
        self._sensors = {
            drone: [
                Sensor(
                    self._as_built(drone, index, camera),
                    self._make_film(drone, config, camera.lens.size),
                    slots,
                    generator,
                )
                for index, (config, camera) in enumerate(cameras)
            ]
            for drone in (drones if observers is None else observers)
        }

    def tables(self, drone: int) -> dict[str, Any]:
        """The `camera` and `led` entries of a drone's configuration, as TOML would give them."""
        rig, led_m = stated(self._rig, self._flaws.get(drone))
        cameras = [
            {key: value for key, value in msgspec.to_builtins(config).items() if value is not None}
            | {"path": str(self._path(drone, config.path))}
            for config in rig
        ]
        return {
            "camera": cameras,
            "led": {"driver": "kernel", "path": str(self._path(drone, "led")), "position_m": led_m},
        }

    def render(
        self,
        time: float,
        poses: Mapping[int, Pose],
        in_sight: Callable[[int, int], bool] = lambda observer, target: True,
    ) -> None:
        """One frame for every camera. `poses` are the bodies' true ones at `time`."""
        self.next_frame_at += self._period_s * (1 + (time - self.next_frame_at) // self._period_s)
        if self.next_frame_at < time + self._period_s / 2:
            self.next_frame_at += self._period_s
        levels = {drone: level(time) for drone, level in self._levels.items()}
        lit = [drone for drone, level in levels.items() if level > 1e-3]
        positions = np.reshape(
            [self._led_position(drone, poses[drone]) for drone in lit]
            + [each.position for each in self._lights],
            (-1, 3),
        )
        others = [light.power * light.level(time) for light in self._lights]
        suns = [False] * len(lit) + [light.is_sun for light in self._lights]
        for observer, sensors in self._sensors.items():
            seen = [levels[each] * (each != observer and in_sight(observer, each)) for each in lit]
            powers = np.array([LED_POWER * level for level in seen] + others)
            late_s = self._flaws[observer].delay_s if observer in self._flaws else 0.0
            for sensor in sensors:
                stamp = (
                    time
                    + self._offsets_s[observer]
                    + late_s
                    + self._generator.normal(0, _STAMP_SIGMA_S)
                )
                if self._generator.random() >= self._dropped_share:
                    sensor.expose(stamp, poses[observer], positions, powers, suns)

    def _as_built(self, drone: int, index: int, camera: Camera) -> Camera:
        if not (flaws := self._flaws.get(drone)):
            return camera
        position = flaws.cameras_m[index] if flaws.cameras_m.any() else camera.mounting.translation
        return Camera(
            camera.lens, Pose(flaws.camera_turns[index].T @ camera.mounting.rotation, position)
        )

    def _led_position(self, drone: int, body: Pose) -> Array:
        return body.apply(self._flaws[drone].led_m) if drone in self._flaws else body.translation

    def _path(self, drone: int, device: str) -> Path:
        return (self._folder or Path()).absolute() / f"drone-{drone}-{device}"

    def _make_led(self, drone: int) -> Callable[[float], float]:
        (generator,) = self._generator.spawn(1)
        if self._folder:
            return SysfsLed(self._path(drone, "led"), generator).level
        self.leds[drone] = MemoryLed(generator)
        return self.leds[drone].level

    def _make_film(self, drone: int, config: CameraConfig, size: tuple[int, int]) -> Film:
        if self._folder:
            return RingWriter(self._path(drone, config.path), *size, _RING_SLOTS)
        self.cameras[drone].append(MemoryCamera(size, self._slots))
        return self.cameras[drone][-1]
