"""The device side of cameras and LEDs: in memory for virtual time, and in files for real time."""

from collections import deque
from pathlib import Path

import numpy as np

from lampyrid.drivers.camera.source import Frame
from lampyrid.tools.sim.optics.lights import Waveform
from lampyrid.vision.blink import Pattern
from lampyrid.vision.blobs import Image
from lampyrid.vision.lens import Size

_MAX_BRIGHTNESS = 255  # What most of the kernel's LED drivers report.
_POLL_S = 0.2  # How often the files are read for a new pattern. One seldom changes.


class MemoryCamera:
    """Film to the renderer, and a source of frames to the camera service."""

    def __init__(self, size: Size, slots: int) -> None:
        self.problem = ""
        self._images = deque(np.zeros(size[::-1], np.uint8) for _ in range(slots))
        self._frames: deque[Frame] = deque(maxlen=slots)

    def begin(self) -> Image:
        self._images.rotate()
        return self._images[0]

    def publish(self, time: float) -> None:
        self._frames.append(Frame(time, self._images[0]))

    def read(self, now: float) -> Frame | None:
        return self._frames.popleft() if self._frames else None

    def close(self) -> None:
        self._frames.clear()


class MemoryLed:
    """An LED that plays a pattern on its own clock, or else stays as it was last set."""

    def __init__(self, generator: np.random.Generator) -> None:
        self._generator = generator
        self._waveform: Waveform | None = None
        self._is_lit = False

    def play(self, pattern: Pattern) -> bool:
        self._waveform = Waveform([(lit, ms / 1000) for lit, ms in pattern.runs()], self._generator)
        return True

    def set(self, lit: bool) -> None:
        self._waveform, self._is_lit = None, lit

    def close(self) -> None:
        self.set(False)

    def level(self, time: float) -> float:
        return self._waveform(time) if self._waveform else float(self._is_lit)


class SysfsLed:
    """Plays the kernel's part in a folder laid out like one of /sys/class/leds."""

    def __init__(self, folder: Path, generator: np.random.Generator) -> None:
        self._folder, self._generator = folder, generator
        self._waveform: Waveform | None = None
        self._steps = ""
        self._polled_at = -np.inf
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "max_brightness").write_text(f"{_MAX_BRIGHTNESS}\n")
        (folder / "brightness").write_text("0\n")
        (folder / "hr_pattern").write_text("")
        self._list_triggers()

    def level(self, time: float) -> float:
        if time - self._polled_at >= _POLL_S:
            self._polled_at = time
            self._poll()
        return self._waveform(time) if self._waveform else 0.0

    def _poll(self) -> None:
        if (self._folder / "trigger").read_text() == "none\n":
            (self._folder / "hr_pattern").write_text("")
            self._list_triggers()
        steps = (self._folder / "hr_pattern").read_text()
        if steps != self._steps:
            self._steps, self._waveform = steps, self._parse(steps)

    def _parse(self, steps: str) -> Waveform | None:
        """As in the kernel, a malformed pattern stops the LED."""
        words = steps.split()
        if len(words) < 4 or len(words) % 2 or not all(word.isdigit() for word in words):
            return None
        pairs = np.array(words, dtype=int).reshape(-1, 2) / (_MAX_BRIGHTNESS, 1000)
        if pairs[:, 0].max() > 1 or not pairs[:, 1].any():
            return None
        return Waveform(pairs.tolist(), self._generator)

    def _list_triggers(self) -> None:
        (self._folder / "trigger").write_text("[none] timer pattern\n")
