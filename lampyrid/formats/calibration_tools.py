"""The lens and the mounting, as each calibration tool lays them out."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from lampyrid.errors import InputError
from lampyrid.formats.calibration_text import (
    Node,
    check_index,
    image_size,
    transform,
    usable_number,
)
from lampyrid.geometry import Pose
from lampyrid.vision import lens
from lampyrid.vision.lens import Lens, Size

MATRIX_KEYS = ("camera_matrix", "K", "mtx", "M")
"""What programs that use OpenCV call the camera matrix."""

_DISTORTION_KEYS = ("distortion_coefficients", "dist_coeffs", "dist_coeff", "dist", "D")
_FISHEYE_MODELS = ("equidistant", "fisheye", "kannala_brandt")
_PINHOLE_MODELS = ("plumb_bob", "rational_polynomial", "radtan", "pinhole")
_BROWN = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")  # In OpenCV's order.


@dataclass(frozen=True, slots=True, eq=False)
class Calibration:
    """`in_imu` takes the optical frame to the IMU's, where the file has it."""

    lens: Lens
    in_imu: Pose | None = None
    warning: str = ""
    """What had to be assumed, and how to settle it."""
    lens_file: str | None = None
    """Another file that holds the lens, relative to this one's folder."""


def kalibr(camera: Node) -> Calibration:
    """One camera of a camchain, or the `sensor.yaml` of EuRoC's data sets."""
    size = image_size(camera["resolution"].numbers(2))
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
        distortion = camera["distortion_model"].choice(
            *fisheye, "radtan", "radial-tangential", "none"
        )
        names = ("distortion_coeffs", "distortion_coefficients")
        count = 4 if distortion in fisheye else 8
        coefficients = [] if distortion == "none" else camera.any_of(*names).coefficients(count)
        if distortion in fisheye:
            optics = lens.equidistant(size, matrix, coefficients)
        else:
            optics = lens.unified(size, matrix, shape[0] if shape else 0.0, coefficients)
    if "T_cam_imu" in camera:
        return Calibration(optics, transform(camera["T_cam_imu"]).inverse())
    in_imu = camera.find("T_imu_cam", "T_BS")
    return Calibration(optics, transform(in_imu) if in_imu else None)


def basalt(rig: Node, index: int) -> Calibration:
    camera = rig["intrinsics"].camera(index)
    size = image_size(rig["resolution"].camera(index).numbers(2))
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


def opencv(root: Node, index: int, size: Size | None) -> Calibration:
    """ROS's camera_info, and what programs save from OpenCV's three camera models."""
    numbered = [n for n in ("1", "2") if root.find(*(key + n for key in MATRIX_KEYS))]
    suffixes = [""] if root.find(*MATRIX_KEYS) else numbered
    check_index(index, len(suffixes))

    def entry(*keys: str) -> Node:
        return root.find(*(key + suffixes[index] for key in keys)) or root[keys[0]]

    fx, skew, cx, below, fy, cy, *last_row = entry(*MATRIX_KEYS).numbers(9)
    if [below, *last_row] != [0, 0, 0, 1]:
        raise InputError("the camera matrix must read fx, skew, cx, 0, fy, cy, 0, 0, 1")
    matrix, distortion = lens.pinhole_matrix(fx, fy, cx, cy, skew), entry(*_DISTORTION_KEYS)
    size = _stated_size(root, size)
    if xi := root.find("xi" + suffixes[index]):
        (shift,) = xi.numbers(1)
        return Calibration(lens.unified(size, matrix, shift, distortion.coefficients(4)))
    warning, flag = "", root.find("fisheye_model")
    known = (*_FISHEYE_MODELS, *_PINHOLE_MODELS)
    model, other = root.find("distortion_model"), root.find("lens_model", "camera_model", "model")
    # The other keys may as well name the camera's make.
    model = model or (other if other and str(other.value).lower() in known else None)
    if model and distortion.items():
        is_fisheye = model.choice(*known) in _FISHEYE_MODELS
    elif flag:
        is_fisheye = flag.numbers(1) != [0]
    elif is_fisheye := len(distortion.items()) == 4:
        warning = (
            "names no lens model, so its four coefficients are taken for OpenCV's fisheye. Add "
            "the key `distortion_model` with the value `fisheye`, or `plumb_bob` for a pinhole"
        )
    if is_fisheye:
        optics = lens.equidistant(size, matrix, distortion.coefficients(4))
    else:
        optics = lens.unified(size, matrix, 0.0, distortion.coefficients(8))
    return Calibration(optics, warning=warning)


def vins_lens(root: Node) -> Lens:
    """The models of camodocal, which VINS-Mono and VINS-Fusion share."""
    models = ("kannala_brandt", "mei", "pinhole", "pinhole_full", "scaramuzza")
    model, size = root["model_type"].choice(*models), _stated_size(root, None)
    if model == "scaramuzza":
        c, d, e, cx, cy = root["affine_parameters"].fields("ac", "ad", "ae", "cx", "cy")
        direct = root["poly_parameters"].fields("p0", "p1", "p2", "p3", "p4")
        return lens.polynomial(size, np.array([[c, d, cx], [e, 1.0, cy]]), direct)
    projection = root["projection_parameters"]
    if model == "kannala_brandt":
        matrix = lens.pinhole_matrix(*projection.fields("mu", "mv", "u0", "v0"))
        return lens.equidistant(size, matrix, projection.fields("k2", "k3", "k4", "k5"))
    brown = root["distortion_parameters"].fields(*_BROWN[: 8 if model == "pinhole_full" else 4])
    if model == "mei":
        matrix = lens.pinhole_matrix(*projection.fields("gamma1", "gamma2", "u0", "v0"))
        return lens.unified(size, matrix, root["mirror_parameters"].fields("xi")[0], brown)
    matrix = lens.pinhole_matrix(*projection.fields("fx", "fy", "cx", "cy"))
    return lens.unified(size, matrix, 0.0, brown)


def vins_mounting(root: Node, index: int) -> Pose | None:
    """None where VINS is told to find it in flight, and the file holds only a placeholder."""
    if "estimate_extrinsic" in root and root.fields("estimate_extrinsic") == [2]:
        return None
    with suppress(InputError):
        if "extrinsicRotation" not in root:
            return transform(root[f"body_T_cam{index}"])
        rotation = np.reshape(root["extrinsicRotation"].numbers(9), (3, 3))
        rows = np.column_stack([rotation, root["extrinsicTranslation"].numbers(3)])
        return transform(Node(rows.tolist()))
    return None


def orb_slam(root: Node, index: int, size: Size | None) -> Calibration:
    """ORB-SLAM2, both layouts of ORB-SLAM3, and stella_vslam."""
    if (
        "LEFT.K" in root
    ):  # Then `Camera` is the rectified image, which is not what the sensor gives.
        check_index(index, 2)
        raw = _group(root, ("LEFT", "RIGHT")[index])
        return opencv(Node({**raw.value, "model": "pinhole"}, raw.key), 0, size)
    common = root["Camera"] if "Camera" in root else _group(root, "Camera")
    first = _group(root, "Camera1") if "Camera1.fx" in root else common
    check_index(index, 1 + ("Camera2.fx" in root))
    camera, size = _group(root, "Camera2") if index else first, _stated_size(common, size)
    matrix = lens.pinhole_matrix(*camera.fields("fx", "fy", "cx", "cy"))
    fisheye, kind = ("kannalabrandt8", "fisheye"), common.find("type", "model")
    model = kind.choice(*fisheye, "pinhole", "perspective", "rectified") if kind else "pinhole"
    if model in fisheye:
        optics = lens.equidistant(size, matrix, camera.fields("k1", "k2", "k3", "k4"))
    else:
        names = () if model == "rectified" or "k1" not in camera else _BROWN[: 4 + ("k3" in camera)]
        optics = lens.unified(size, matrix, 0.0, camera.fields(*names))
    with suppress(InputError):
        in_imu = transform(root.any_of("IMU.T_b_c1", "Tbc"))
        if index:
            in_imu = in_imu @ transform(root.any_of("Stereo.T_c1_c2", "Tlr"))
        return Calibration(optics, in_imu)
    return Calibration(optics)


def _group(root: Node, name: str) -> Node:
    """The keys such as `Camera.fx`, as if they were nested."""
    parts = ((str(key).partition("."), value) for key, value in root.value.items())
    return Node({inner: value for (outer, _, inner), value in parts if outer == name}, name)


def _stated_size(root: Node, otherwise: Size | None) -> Size:
    if both := root.find("resolution", "image_size", "DIM"):
        return image_size(both.fields("width", "height") if "width" in both else both.numbers(2))
    width = root.find("image_width", "width", "cols")
    height = root.find("image_height", "height", "rows")
    if width and height:
        return image_size([*width.numbers(1), *height.numbers(1)])
    if otherwise:
        return otherwise
    prefix = f"{root.key}." if root.key else "image_"
    raise InputError(f"the image size is missing. Add `{prefix}width` and `{prefix}height`")


def ocamcalib(rows: list[tuple[int, list[str]]]) -> Calibration:
    """The second polynomial is a fit to the inverse of the first, so it is not needed."""
    if len(rows) != 5:
        raise InputError(
            f"{len(rows)} lines of numbers. OCamCalib writes 5: two polynomials, the centre, the "
            "affine parameters and the image size"
        )
    lines = []
    for (number, words), count in zip(rows, (None, None, 2, 3, 2), strict=True):
        values = [usable_number(word, f"line {number}") for word in words]
        wanted = count or max(values[0], 1) + 1
        if len(values) != wanted:
            raise InputError(f"line {number} has {len(values)} values. It needs {wanted:g}")
        lines.append(values)
    direct, _, (row, column), (c, d, e), (height, width) = lines
    # OCamCalib's x runs down the rows and its y along the columns.
    matrix = np.array([[1.0, e, column], [d, c, row]])
    return Calibration(lens.polynomial(image_size([width, height]), matrix, direct[1:]))
