"""Camera calibrations as Kalibr, Basalt, OpenCV, ROS and OCamCalib write them."""

import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import yaml

from lampyrid.errors import InputError
from lampyrid.formats.text import read_text
from lampyrid.geometry import Array, Pose
from lampyrid.vision import lens
from lampyrid.vision.lens import Lens, Size

MAX_BYTES = 1_000_000
MAX_SIDE_PX = 16_384

_FORMATS = "Kalibr camchain, Basalt, OpenCV fisheye, ROS camera_info or OCamCalib calib_results.txt"
_MAX_NUMBERS = 64


@dataclass(frozen=True, slots=True, eq=False)
class Calibration:
    """`in_imu` takes the optical frame to the IMU's, where the file has it."""

    lens: Lens
    in_imu: Pose | None = None


def read_calibration(path: Path, index: int = 0) -> Calibration:
    """Camera number `index` of the file, whose format is told from its content."""
    text = read_text(path, MAX_BYTES)
    try:
        return _parse(text, index)
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None


class _Loader(yaml.BaseLoader):
    """Leaves every scalar as text, and so takes OpenCV's tags and `1e-05` in its stride."""


@dataclass(frozen=True)
class _Node:
    """Part of a parsed file, which knows its own key for the sake of error messages."""

    value: Any
    key: str = ""

    def __contains__(self, name: str) -> bool:
        return isinstance(self.value, dict) and name in self.value

    def __getitem__(self, name: str) -> "_Node":
        key = f"{self.key}.{name}".lstrip(".")
        if name not in self:
            raise InputError(f"`{key}` is missing. Use the file as the calibration tool wrote it")
        return _Node(self.value[name], key)

    def any_of(self, *names: str) -> "_Node":
        return self[next((name for name in names if name in self), names[0])]

    def camera(self, index: int) -> "_Node":
        _check_index(index, len(self.value) if isinstance(self.value, list) else 0)
        return _Node(self.value[index], f"{self.key}[{index}]")

    def choice(self, *known: str) -> str:
        name = self.value.strip().lower() if isinstance(self.value, str) else "not a name"
        if name not in known:
            raise InputError(f"`{self.key}` is {name}. Calibrate with one of: {', '.join(known)}")
        return name

    def numbers(self, *counts: int) -> list[float]:
        """A scalar, a list, a list of rows or an OpenCV matrix, flattened."""
        value = self["data"].value if "data" in self else self.value
        rows = value[: _MAX_NUMBERS + 1] if isinstance(value, list) else [value]
        items = [item for row in rows for item in (row if isinstance(row, list) else [row])]
        if len(items) not in counts:
            wanted = " or ".join(map(str, counts))
            raise InputError(f"`{self.key}` has {len(items)} values. It needs {wanted}")
        return [_number(item, f"`{self.key}`") for item in items]

    def fields(self, *names: str) -> list[float]:
        return [self[name].numbers(1)[0] for name in names]


def _parse(text: str, index: int) -> Calibration:
    rows = [line.partition("#")[0].split() for line in text.splitlines()]
    filled = [(number, row) for number, row in enumerate(rows, 1) if row]
    if filled and filled[0][1][0].isdigit():
        _check_index(index, 1)
        return _ocamcalib(filled)
    root = _Node(_document(text))
    if "value0" in root:
        return _basalt(root["value0"], index)
    if "cam0" in root:
        _check_index(index, sum(bool(re.fullmatch(r"cam\d+", name)) for name in root.value))
        return _kalibr(root[f"cam{index}"])
    if any(name in root for name in ("camera_matrix", "cameraMatrix", "K", "k")):
        _check_index(index, 1)
        return _opencv(root)
    raise InputError(f"not a camera calibration. The formats are: {_FORMATS}")


def _document(text: str) -> object:
    try:
        if text.lstrip().startswith("{"):
            return json.loads(text)
        if text.lstrip().startswith("<"):
            return _from_xml(ElementTree.fromstring(re.sub(r"^\s*<\?.*?\?>", "", text)))
        # OpenCV's `%YAML:1.0` is not valid YAML. `rostopic echo` ends with an empty document.
        documents = yaml.load_all(re.sub(r"(?m)^%YAML.*", "", text), _Loader)
        return next(documents, None)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON ({error.msg})") from None
    except ElementTree.ParseError as error:
        raise InputError(f"not valid XML ({error})") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"line {line}: not valid YAML ({error.problem})") from None
    except (yaml.YAMLError, RecursionError, ValueError):
        return None


def _from_xml(element: ElementTree.Element) -> object:
    """OpenCV's XML, in the shape that its YAML has."""
    if len(element):
        return {child.tag: _from_xml(child) for child in element}
    words = (element.text or "").replace('"', "").split()
    return words[0] if len(words) == 1 else words


def _kalibr(camera: _Node) -> Calibration:
    size = _size(camera["resolution"].numbers(2))
    model = camera["camera_model"].choice("pinhole", "omni", "ds", "eucm")
    leading = {"pinhole": 0, "omni": 1, "ds": 2, "eucm": 2}[model]
    intrinsics = camera["intrinsics"].numbers(leading + 4)
    shape, matrix = intrinsics[:leading], lens.pinhole_matrix(*intrinsics[leading:])
    if model == "ds":
        optics = lens.double_sphere(size, matrix, *shape)
    elif model == "eucm":
        optics = lens.double_sphere(size, matrix, 0.0, *shape)
    else:
        fisheye = ("equidistant", "equi") if model == "pinhole" else ()
        distortion = camera["distortion_model"].choice(*fisheye, "radtan", "none")
        coefficients = [] if distortion == "none" else camera["distortion_coeffs"].numbers(4)
        if distortion in fisheye:
            optics = lens.equidistant(size, matrix, coefficients)
        else:
            optics = lens.unified(size, matrix, shape[0] if shape else 0.0, coefficients)
    if "T_cam_imu" in camera:
        return Calibration(optics, _transform(camera["T_cam_imu"]).inverse())
    return Calibration(optics, _transform(camera["T_imu_cam"]) if "T_imu_cam" in camera else None)


def _basalt(rig: _Node, index: int) -> Calibration:
    camera = rig["intrinsics"].camera(index)
    size = _size(rig["resolution"].camera(index).numbers(2))
    model = camera["camera_type"].choice("ds", "kb4", "eucm", "ucm", "pinhole")
    values = camera["intrinsics"]
    matrix = lens.pinhole_matrix(*values.fields("fx", "fy", "cx", "cy"))
    if model == "kb4":
        optics = lens.equidistant(size, matrix, values.fields("k1", "k2", "k3", "k4"))
    else:
        # The other models are special cases of one formula.
        names = {"ds": ["xi", "alpha"], "eucm": ["alpha", "beta"], "ucm": ["alpha"]}.get(model, [])
        shape = {"xi": 0.0, "alpha": 0.0} | dict(zip(names, values.fields(*names), strict=True))
        optics = lens.double_sphere(size, matrix, **shape)
    pose = rig["T_imu_cam"].camera(index)
    quaternion = pose.fields("qx", "qy", "qz", "qw")
    if abs(math.hypot(*quaternion) - 1) > 0.01:
        raise InputError(f"`{pose.key}` has no unit quaternion. Check its digits")
    return Calibration(optics, Pose.from_quaternion(pose.fields("px", "py", "pz"), quaternion))


def _opencv(root: _Node) -> Calibration:
    """ROS names its model. OpenCV does not, but only its fisheye model has four coefficients."""
    fx, skew, cx, below, fy, cy, *last_row = root.any_of(
        "camera_matrix", "cameraMatrix", "K", "k"
    ).numbers(9)
    if [below, *last_row] != [0, 0, 0, 1]:
        raise InputError("the camera matrix must read fx, skew, cx, 0, fy, cy, 0, 0, 1")
    matrix = lens.pinhole_matrix(fx, fy, cx, cy, skew)
    if "resolution" in root or "image_size" in root:
        size = _size(root.any_of("resolution", "image_size").numbers(2))
    else:
        names = ("width", "height") if "width" in root else ("image_width", "image_height")
        size = _size(root.fields(*names))
    distortion = root.any_of("distortion_coefficients", "dist_coeffs", "distCoeffs", "D", "d")
    if "distortion_model" in root:
        models = ("equidistant", "fisheye", "plumb_bob", "rational_polynomial")
        is_fisheye = root["distortion_model"].choice(*models) in models[:2]
    elif "fisheye_model" in root:
        is_fisheye = root.fields("fisheye_model") != [0]
    else:
        is_fisheye = len(distortion.numbers(4, 5, 8)) == 4
    if is_fisheye:
        return Calibration(lens.equidistant(size, matrix, distortion.numbers(4)))
    return Calibration(lens.unified(size, matrix, 0.0, distortion.numbers(4, 5, 8)))


def _ocamcalib(rows: list[tuple[int, list[str]]]) -> Calibration:
    """The second polynomial is a fit to the inverse of the first, so it is not needed."""
    if len(rows) != 5:
        raise InputError(
            f"{len(rows)} lines of numbers. OCamCalib writes 5: two polynomials, the centre, the "
            "affine parameters and the image size"
        )
    lines = []
    for (number, words), count in zip(rows, (None, None, 2, 3, 2), strict=True):
        values = [_number(word, f"line {number}") for word in words]
        wanted = count or max(values[0], 1) + 1
        if len(values) != wanted:
            raise InputError(f"line {number} has {len(values)} values. It needs {wanted:g}")
        lines.append(values)
    direct, _, (row, column), (c, d, e), (height, width) = lines
    # OCamCalib's x runs down the rows and its y along the columns.
    matrix = np.array([[1.0, e, column], [d, c, row]])
    return Calibration(lens.polynomial(_size([width, height]), matrix, direct[1:]))


def _transform(node: _Node) -> Pose:
    matrix: Array = np.reshape(node.numbers(12, 16), (-1, 4))
    left, scales, right = np.linalg.svd(matrix[:3, :3])
    if np.abs(scales - 1).max() > 0.01 or np.linalg.det(matrix[:3, :3]) < 0:
        raise InputError(f"`{node.key}` holds no rotation. Check its digits and signs")
    return Pose(left @ right, matrix[:3, 3])


def _number(item: object, place: str) -> float:
    try:
        value = float(item) if isinstance(item, str | int | float) else math.nan
    except (ValueError, OverflowError):
        value = math.nan
    if not abs(value) < 1e12:
        shown = f"`{item[:40]}`" if isinstance(item, str) else "a value that"
        raise InputError(f"{place}: {shown} is not a usable number. Write it like 1.5 or 2e-3")
    return value


def _size(values: list[float]) -> Size:
    width, height = values
    if not all(side.is_integer() and 1 <= side <= MAX_SIDE_PX for side in values):
        raise InputError(
            f"the image size is {width:g}×{height:g}. Give whole pixels, up to {MAX_SIDE_PX}"
        )
    return int(width), int(height)


def _check_index(index: int, count: int) -> None:
    if not 0 <= index < count:
        raise InputError(f"no camera {index}: the file has {count}, numbered from 0")
