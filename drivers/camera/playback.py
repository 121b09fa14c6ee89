"""A video file or a folder of images, played once at its own pace as if it were a camera."""

import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import cv2

from lampyrid.drivers.camera.source import Frame
from lampyrid.drivers.camera.threaded import QUEUE_FRAMES, ThreadedSource
from lampyrid.errors import InputError
from lampyrid.formats.images import SUFFIXES, read_image
from lampyrid.vision.blobs import as_grey

_DECODE_PAUSE_S = 0.01  # While the queue is full. In that time a few frames at most are taken.
# Data sets name each image after its capture time in nanoseconds.
_NANOSECONDS = re.compile(r"[0-9]{12,19}")


class Playback(ThreadedSource):
    """`frames` are timed from the start of the recording, which is put at the first `read`."""

    def __init__(self, path: Path, frames: Iterator[Frame]) -> None:
        self._path, self._recording = path, frames
        self._start: float | None = None
        super().__init__()

    def read(self, now: float) -> Frame | None:
        if self._start is None:
            self._start = now
        if not self._frames:
            if not self._thread.is_alive() and not self._frames:
                self.problem = self.problem or f"{self._path} has ended."
            return None
        due = self._start + self._frames[0].time
        return Frame(due, self._frames.popleft().image) if due <= now else None

    def _produce(self) -> None:
        try:
            for frame in self._recording:
                while len(self._frames) == QUEUE_FRAMES and not self._closing.is_set():
                    self._closing.wait(_DECODE_PAUSE_S)
                if self._closing.is_set():
                    return
                self._frames.append(frame)
        except InputError as error:
            self.problem = str(error)


def play_video(path: Path, frame_rate_hz: float) -> Playback:
    """By the file's timestamps; `frame_rate_hz` only stands in where they don't advance."""
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the camera's `path`.")
    capture = cv2.VideoCapture(str(path), cv2.CAP_FFMPEG)
    if not capture.isOpened():
        raise InputError(f"{path}: not a video that OpenCV can decode. Try MP4, MKV or AVI.")

    def frames() -> Iterator[Frame]:
        time = -1 / frame_rate_hz
        while (decoded := capture.read())[0]:
            stamp = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
            time = stamp if stamp > time else time + 1 / frame_rate_hz
            yield Frame(time, as_grey(decoded[1]))

    return Playback(path, frames())


def play_images(folder: Path, frame_rate_hz: float) -> Playback:
    """In natural order of their names, at `frame_rate_hz` unless the names are timestamps."""
    try:
        entries = [entry for entry in folder.iterdir() if not entry.name.startswith(".")]
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Check the camera's `path`.") from None
    files = sorted((each for each in entries if each.suffix.lower() in SUFFIXES), key=_natural)
    if not files:
        raise InputError(f"{folder}: holds no images. Their names end in {', '.join(SUFFIXES)}.")
    times: Iterator[float] = (index / frame_rate_hz for index in count())
    if all(_NANOSECONDS.fullmatch(file.stem) for file in files):
        stamps = [(int(file.stem) - int(files[0].stem)) / 1e9 for file in files]
        # Long zero-padded counters look the same, but are a nanosecond apart.
        if stamps[-1] >= 1e-3 * (len(files) - 1):
            times = iter(stamps)
    return Playback(folder, (Frame(next(times), read_image(file)) for file in files))


def _natural(file: Path) -> str:
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(24), file.name)
