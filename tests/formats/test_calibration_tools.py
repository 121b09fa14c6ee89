"""Calibrations of odometry programs, ROS and OpenCV, each against OpenCV's own projection."""

import json

import cv2
import numpy as np
import pytest

from lampyrid.errors import InputError
from lampyrid.formats.calibration import read_calibration
from tests.formats.test_calibration import NO_POSE, assert_agrees, rays_within, saved

K = np.array([[220.0, 0, 376], [0, 221, 240], [0, 0, 1]])
FISHEYE = [0.003, 0.001, -0.002, 0.0002]
BROWN = [-0.05, 0.002, 0.001, -0.002]
RAYS = rays_within(55)
TURN = np.array([[0.0, 0, 1, 0.1], [-1, 0, 0, 0.2], [0, -1, 0, 0.3], [0, 0, 0, 1]])
BESIDE = np.array([[1.0, 0, 0, 0.5], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
SIZE = "image_width: 752\nimage_height: 480\n"


def fisheye():
    return cv2.fisheye.projectPoints(RAYS[None], *NO_POSE, K, np.array(FISHEYE))[0]


def pinhole(coefficients=BROWN, xi=0.0):
    return cv2.projectPoints(np.add(RAYS, (0, 0, xi)), *NO_POSE, K, np.array(coefficients))[0]


def keys(prefix, names, values):
    return "".join(f"{prefix}{n}: {v}\n" for n, v in zip(names.split(), values, strict=True))


def matrix(name, values):
    rows, columns = np.atleast_2d(values).shape
    head = f"{name}: !!opencv-matrix\n  rows: {rows}\n  cols: {columns}\n  dt: d\n"
    return f"{head}  data:{np.ravel(values).tolist()}\t# As OpenCV allows\n"


def vins(model, projection, values, distortion=""):
    head = f"%YAML:1.0\n---\nmodel_type: {model}\n{SIZE}{distortion}projection_parameters:\n"
    return head + keys("   ", projection, [*values, 220, 221, 376, 240])


def orb(kind, names, values, camera="Camera1"):
    head = f'%YAML:1.0\nCamera.type: "{kind}"\nCamera.width: 752\nCamera.height: 480\n'
    return head + keys(f"{camera}.", f"fx fy cx cy {names}", [220, 221, 376, 240, *values])


VINS_FISHEYE = vins("KANNALA_BRANDT", "k2 k3 k4 k5 mu mv u0 v0", FISHEYE)
VINS_BROWN = "distortion_parameters:\n" + keys("   ", "k1 k2 p1 p2", BROWN)
ORB_FISHEYE = orb("KannalaBrandt8", "k1 k2 k3 k4", FISHEYE)
OPENCV = "%YAML:1.0\n---\n" + SIZE + matrix("camera_matrix", K)
ROS = f"height: 480\nwidth: 752\nK: {K.ravel().tolist()}\n"
RATIONAL = [*BROWN, 0.001, 0.01, 0.002, 0.0001]
FILES = {
    "VINS fisheye": (VINS_FISHEYE, fisheye()),
    "VINS pinhole": (vins("PINHOLE", "fx fy cx cy", [], VINS_BROWN), pinhole()),
    "VINS rational": (
        vins(
            "PINHOLE_FULL", "fx fy cx cy", [], VINS_BROWN + keys("   ", "k3 k4 k5 k6", RATIONAL[4:])
        ),
        pinhole(RATIONAL),
    ),
    "VINS Mei": (
        vins("MEI", "gamma1 gamma2 u0 v0", [], VINS_BROWN + "mirror_parameters:\n   xi: 0.9\n"),
        pinhole(xi=0.9),
    ),
    "ORB-SLAM3 fisheye": (ORB_FISHEYE, fisheye()),
    "ORB-SLAM3 pinhole": (orb("PinHole", "k1 k2 p1 p2", BROWN), pinhole()),
    "ORB-SLAM3 rectified": (orb("Rectified", "", []), pinhole([0.0] * 4)),
    "ORB-SLAM2": (
        orb("PinHole", "k1 k2 p1 p2 k3", [*BROWN, 0.01], "Camera").replace("Camera.type", "#"),
        pinhole([*BROWN, 0.01]),
    ),
    "ORB-SLAM2 stereo": (
        orb("PinHole", "", [], "Camera")
        + keys("LEFT.", "width height", [752, 480])
        + matrix("LEFT.K", K)
        + matrix("LEFT.D", BROWN),
        pinhole(),
    ),
    "stella_vslam": (
        "Camera:\n"
        + keys("  ", "model cols rows fx fy cx cy", ["fisheye", 752, 480, 220, 221, 376, 240])
        + keys("  ", "k1 k2 k3 k4", FISHEYE),
        fisheye(),
    ),
    "omnidir": (OPENCV + matrix("distortion_coefficients", BROWN) + "xi: 1.8\n", pinhole(xi=1.8)),
    "omnidir stereo": (
        SIZE + matrix("camera_matrix_1", K) + matrix("D1", BROWN) + matrix("xi_1", [1.8]),
        pinhole(xi=1.8),
    ),
    "a script's JSON": (
        "// front\n"
        + json.dumps({"DIM": [752, 480], "mtx": K.tolist(), "dist": [[*BROWN, 0]], "model": "A7"}),
        pinhole(),
    ),
    "ROS padded": (ROS + f"distortion_model: equidistant\nD: {[*FISHEYE, 0]}\n---\n", fisheye()),
    "ROS four": (ROS + f"distortion_model:\u00a0plumb_bob\nD: {BROWN}\n", pinhole()),
    "ROS 2": (
        ROS.lower() + "distortion_model: plumb_bob\nd:\n" + "".join(f"- {it}\n" for it in BROWN),
        pinhole(),
    ),
    "ROS rectified": (ROS + "distortion_model: ''\nD: []\n", pinhole([0.0] * 4)),
    "EuRoC": (
        "resolution: [752, 480]\ncamera_model: pinhole\nintrinsics: [220, 221, 376, 240]\n"
        f"distortion_model: radial-tangential\ndistortion_coefficients: {BROWN}\n",
        pinhole(),
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_the_lens_model_is_the_one_that_the_file_names(name, tmp_path):
    text, pixels = FILES[name]
    found = read_calibration(saved(tmp_path, text))
    assert_agrees(found.lens, RAYS, pixels)
    assert not found.warning


def test_vins_has_scaramuzza_s_x_along_the_columns(tmp_path):
    text = f"model_type: scaramuzza\n{SIZE}poly_parameters:\n"
    text += keys("  ", "p0 p1 p2 p3 p4", [-200, 0, 0, 0, 0]) + "affine_parameters:\n"
    text += keys("  ", "ac ad ae cx cy", [1.1, 0.02, 0.01, 376, 240])
    pixels = 200 * RAYS[:, :2] / RAYS[:, 2:] @ [[1.1, 0.01], [0.02, 1]] + (376, 240)
    assert_agrees(read_calibration(saved(tmp_path, text)).lens, RAYS, pixels)


@pytest.mark.parametrize(
    ("text", "index", "expected"),
    [
        (ORB_FISHEYE + matrix("IMU.T_b_c1", TURN), 0, TURN),
        (
            ORB_FISHEYE
            + ORB_FISHEYE[ORB_FISHEYE.index("Camera1") :].replace("Camera1", "Camera2")
            + matrix("Tbc", TURN)
            + matrix("Tlr", BESIDE[:3]),
            1,
            TURN @ BESIDE,
        ),
        (
            VINS_FISHEYE
            + matrix("extrinsicRotation", TURN[:3, :3])
            + matrix("extrinsicTranslation", TURN[:3, 3]),
            0,
            TURN,
        ),
        ("cam0_calib: none\ncam1_calib: right.yaml\n" + matrix("body_T_cam1", TURN), 1, TURN),
    ],
    ids=["ORB-SLAM3", "its second camera", "VINS-Mono", "VINS-Fusion"],
)
def test_the_mounting_takes_the_camera_to_the_imu(text, index, expected, tmp_path):
    (tmp_path / "right.yaml").write_text(VINS_FISHEYE)
    found = read_calibration(saved(tmp_path, text), index)
    assert_agrees(found.lens, RAYS, fisheye())
    np.testing.assert_allclose(found.in_imu.apply((1, 2, 3)), (expected @ (1, 2, 3, 1))[:3])


def test_a_mounting_that_vins_is_left_to_find_is_not_used(tmp_path):
    text = VINS_FISHEYE + "estimate_extrinsic: 2\n" + matrix("body_T_cam0", TURN)
    assert read_calibration(saved(tmp_path, text)).in_imu is None


def test_four_coefficients_with_no_model_warn_and_the_advice_works(command, tmp_path):
    cv2.imwrite(str(tmp_path / "dark.png"), np.zeros((480, 752), np.uint8))
    text = OPENCV + matrix("distortion_coefficients", BROWN)
    status, said = command("detect", tmp_path / "dark.png", "--calibration", saved(tmp_path, text))
    assert status == 0
    assert "`distortion_model`" in said
    assert "`plumb_bob`" in said
    found = read_calibration(saved(tmp_path, text + "distortion_model: plumb_bob\n"))
    assert_agrees(found.lens, RAYS, pinhole())
    assert not found.warning


def test_a_missing_size_is_asked_for_unless_an_image_gives_it(tmp_path):
    path = saved(tmp_path, FILES["omnidir"][0].replace(SIZE, ""))
    with pytest.raises(InputError, match="Add `image_width` and `image_height`"):
        read_calibration(path)
    assert_agrees(read_calibration(path, size=(752, 480)).lens, RAYS, pinhole(xi=1.8))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ROS + f"distortion_model: equidistant\nD: {[*FISHEYE, 0.1]}\n", "its lens model takes 4"),
        (ROS + f"distortion_model: ''\nD: {FISHEYE}\n", "`distortion_model` is empty"),
        (VINS_FISHEYE.replace("KANNALA_BRANDT", "FOV"), "`model_type` is fov"),
        (VINS_FISHEYE.replace("   k3", "\tk3"), "line 8 is indented with a tab"),
        (ORB_FISHEYE.replace("Camera1.k4", "#"), "`Camera1.k4` is missing"),
        ("cam0_calib: gone.yaml\n", "gone.yaml: No such file"),
        ("cam0_calib: lens\n", "in lens, `model_type` is missing"),
    ],
)
def test_a_file_that_leaves_the_lens_in_doubt_is_refused(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_calibration(saved(tmp_path, text))
