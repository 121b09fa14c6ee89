import json
import math

import cv2
import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from lampyrid.drivers.camera.rig import load_camera
from lampyrid.errors import InputError
from lampyrid.formats.calibration import read_calibration
from lampyrid.geometry import Pose
from lampyrid.runtime.config.vision import CameraConfig
from lampyrid.tools.sim.optics.scene import CALIBRATION
from lampyrid.vision import lens
from lampyrid.vision.picture import Picture

REAL = [
    *[("basalt_double_sphere.json", index) for index in range(2)],
    *[("kalibr_equidistant_t265.yaml", index) for index in range(2)],
    *[("kalibr_omni_quadcam.yaml", index) for index in range(4)],
    ("ocamcalib.txt", 0),
    ("opencv_fisheye.yaml", 0),
    ("ros_camera_info.yaml", 0),
]
SIZE, K = (752, 480), np.array([[152.0, 0, 375.5], [0, 152, 239.5], [0, 0, 1]])
D = [-0.012, -0.001, 0.0, 0.0]
KALIBR = CALIBRATION.read_text()
NO_POSE = np.zeros(3), np.zeros(3)


def rays_within(degrees, count=2000):
    angles, turns = (
        np.random.default_rng(0).uniform(0, (degrees, 360), (count, 2)).T * math.pi / 180
    )
    across = np.sin(angles)
    return np.column_stack([across * np.cos(turns), across * np.sin(turns), np.cos(angles)])


def every_other_pixel(optics):
    return np.mgrid[: optics.size[0] : 2, : optics.size[1] : 2].reshape(2, -1).T.astype(float)


def matrix_of(fx, fy, cx, cy):
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])


def assert_agrees(optics, rays, pixels):
    pixels = np.reshape(pixels, (-1, 2))
    inside = ((pixels >= 0) & (pixels < optics.size)).all(axis=1)
    assert inside.sum() > 300
    np.testing.assert_allclose(optics.project(rays[inside]), pixels[inside], atol=0.01)
    np.testing.assert_allclose(optics.unproject(pixels[inside]), rays[inside], atol=1e-4)


def saved(folder, text, encoding="utf-8"):
    (folder / "lens").write_text(text, encoding, newline="")
    return folder / "lens"


@pytest.mark.parametrize(("name", "index"), REAL)
def test_a_real_calibration_round_trips_over_its_image_circle(name, index, real_data):
    optics = read_calibration(real_data / "calibrations" / name, index).lens
    pixels = every_other_pixel(optics)
    rays = optics.unproject(pixels)
    inside = ~np.isnan(rays[:, 2])
    assert inside[np.linalg.norm(pixels - optics.matrix[:, 2], axis=1) < min(optics.size) / 2].all()
    assert np.linalg.norm(optics.project(rays[inside]) - pixels[inside], axis=1).max() < 0.1
    np.testing.assert_allclose(np.linalg.norm(rays[inside], axis=1), 1)


def test_real_equidistant_calibrations_agree_with_opencv(real_data):
    folder = real_data / "calibrations"
    kalibr = yaml.safe_load((folder / "kalibr_equidistant_t265.yaml").read_text()[10:])["cam1"]
    ros = yaml.safe_load((folder / "ros_camera_info.yaml").read_text())
    storage = cv2.FileStorage(str(folder / "opencv_fisheye.yaml"), cv2.FILE_STORAGE_READ)
    models = {
        ("kalibr_equidistant_t265.yaml", 1): (
            matrix_of(*kalibr["intrinsics"]),
            kalibr["distortion_coeffs"],
        ),
        ("ros_camera_info.yaml", 0): (
            np.reshape(ros["camera_matrix"]["data"], (3, 3)),
            ros["distortion_coefficients"]["data"],
        ),
        ("opencv_fisheye.yaml", 0): [
            storage.getNode(key).mat() for key in ("camera_matrix", "dist_coeffs")
        ],
    }
    rays = rays_within(89)
    for (name, index), (matrix, coefficients) in models.items():
        pixels, _ = cv2.fisheye.projectPoints(rays[None], *NO_POSE, matrix, np.array(coefficients))
        assert_agrees(read_calibration(folder / name, index).lens, rays, pixels)


@pytest.mark.parametrize("index", range(4))
def test_a_real_omni_calibration_is_a_shifted_sphere_seen_by_opencv_s_pinhole(index, real_data):
    path = real_data / "calibrations/kalibr_omni_quadcam.yaml"
    camera, rays = yaml.safe_load(path.read_text())[f"cam{index}"], rays_within(100)
    xi, *pinhole = camera["intrinsics"]
    shifted, distortion = np.add(rays, (0, 0, xi)), np.array(camera["distortion_coeffs"])
    pixels, _ = cv2.projectPoints(shifted, *NO_POSE, matrix_of(*pinhole), distortion)
    assert_agrees(read_calibration(path, index).lens, rays, pixels)


def test_a_real_double_sphere_calibration_follows_the_published_formula(real_data):
    path, rays = real_data / "calibrations/basalt_double_sphere.json", rays_within(100)
    values = json.loads(path.read_text())["value0"]["intrinsics"][1]["intrinsics"]
    fx, fy, cx, cy, xi, alpha = values.values()
    second = np.linalg.norm(np.add(rays, (0, 0, xi)), axis=1)
    depth = alpha * second + (1 - alpha) * (rays[:, 2] + xi)
    pixels = rays[:, :2] / depth[:, None] * (fx, fy) + (cx, cy)
    assert_agrees(read_calibration(path, 1).lens, rays, pixels)


def test_a_real_ocamcalib_file_agrees_with_its_own_inverse_polynomial(real_data):
    path, rays = real_data / "calibrations/ocamcalib.txt", rays_within(88)
    lines = [line.split() for line in path.read_text().splitlines() if line[:1].isdigit()]
    _, (_, *inverse), centre, (c, d, e), _ = (list(map(float, line)) for line in lines)
    across = np.hypot(rays[:, 0], rays[:, 1])
    radii = np.polyval(inverse[::-1], np.arctan2(-rays[:, 2], across))
    rows_and_columns = (rays[:, 1::-1] * (radii / across)[:, None]) @ [[c, e], [d, 1]] + centre
    pixels = read_calibration(path).lens.project(rays)
    np.testing.assert_allclose(pixels, rows_and_columns[:, ::-1], atol=0.05)


@pytest.mark.parametrize(
    ("name", "key"),
    [("kalibr_omni_quadcam.yaml", "T_cam_imu"), ("kalibr_equidistant_t265.yaml", "T_imu_cam")],
)
def test_a_real_mounting_is_read_in_either_direction(name, key, real_data):
    path = real_data / "calibrations" / name
    matrix = np.array(yaml.safe_load(path.read_text().removeprefix("%YAML:1.0"))["cam1"][key])
    matrix = matrix if key == "T_imu_cam" else np.linalg.inv(matrix)
    config = CameraConfig("", str(path), calibration_index=1, imu_rotation_deg=(0, 0, 90))
    x, y, z, _ = matrix @ (1, 2, 3, 1)
    np.testing.assert_allclose(load_camera(config).mounting.apply((1, 2, 3)), (-y, x, z), atol=1e-4)


@given(st.floats(0, 115), st.floats(0, math.tau))
def test_unprojection_is_right_past_ninety_degrees(degrees, turn):
    optics, angle = lens.equidistant((999, 999), K[:2], D), math.radians(degrees)
    across = np.array([math.cos(turn), math.sin(turn)])
    pixel = K[:2, 2] + 152 * angle * (1 + D[0] * angle**2 + D[1] * angle**4) * across
    expected = [*math.sin(angle) * across, math.cos(angle)]
    np.testing.assert_allclose(optics.unproject(pixel), [expected], atol=1e-6)


@pytest.mark.parametrize("suffix", [".yaml", ".xml", ".json"])
@pytest.mark.parametrize("coefficients", [D, [-0.05, 0.002, 0.001, -0.002, 0.0]])
def test_what_opencv_writes_is_read_as_opencv_means_it(suffix, coefficients, tmp_path):
    storage = cv2.FileStorage(str(tmp_path / f"lens{suffix}"), cv2.FILE_STORAGE_WRITE)
    distortion, rays = np.array([coefficients]), rays_within(55)
    for key, value in zip(
        ("image_width", "image_height", "K", "D"), (*SIZE, K, distortion), strict=True
    ):
        storage.write(key, value)
    storage.release()
    project = cv2.fisheye.projectPoints if len(coefficients) == 4 else cv2.projectPoints
    pixels, _ = project(rays[None], *NO_POSE, K, distortion)
    assert_agrees(read_calibration(tmp_path / f"lens{suffix}").lens, rays, pixels)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [(KALIBR.replace("\n", "\r\n"), "utf-16"), ("%YAML:1.0\n" + KALIBR, "utf-8-sig")],
)
def test_a_calibration_is_read_as_people_save_it(text, encoding, tmp_path):
    optics = read_calibration(saved(tmp_path, text, encoding)).lens
    assert (optics.size, optics.matrix.tolist()) == (SIZE, K[:2].tolist())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not a camera calibration"),
        ("cam0: [1, 2", "line 1: not valid YAML"),
        ('{"value0": }', "not valid JSON"),
        ("<opencv_storage>", "not valid XML"),
        (KALIBR.replace("resolution", "size"), "`cam0.resolution` is missing"),
        (KALIBR.replace("equidistant", "fov"), "is fov"),
        (KALIBR.replace("152.0, 152.0", "152.0"), "has 3 values"),
        (KALIBR.replace("375.5", ".nan"), "not a usable number"),
        (KALIBR.replace("[152.0", "[-152.0"), "must be positive"),
        (KALIBR.replace("752", "75200"), "image size"),
        (KALIBR + "  T_cam_imu: [[1,0,0,0],[0,1,0,0],[0,0,-1,0]]\n", "no rotation"),
        ("3 -200 0 0.001\n1 2\n", "OCamCalib writes 5"),
    ],
)
def test_a_bad_calibration_is_refused_with_its_cause(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_calibration(saved(tmp_path, text))


def test_a_camera_that_the_file_lacks_is_refused():
    with pytest.raises(InputError, match="no camera 1"):
        read_calibration(CALIBRATION, 1)


@pytest.mark.parametrize(
    ("rotation_deg", "axis", "right"),
    [
        ((0, 0, 0), (1, 0, 0), (0, -1, 0)),
        ((0, 0, 90), (0, 1, 0), (1, 0, 0)),
        ((0, -90, 0), (0, 0, 1), (0, -1, 0)),
        ((180, 0, 0), (1, 0, 0), (0, 1, 0)),
    ],
)
def test_a_camera_looks_where_its_rotation_says(rotation_deg, axis, right):
    mounting = load_camera(CameraConfig("", str(CALIBRATION), rotation_deg=rotation_deg)).mounting
    np.testing.assert_allclose(mounting.apply([(0, 0, 1), (1, 0, 0)]), [axis, right], atol=1e-12)


@pytest.mark.parametrize("centre", [(375.5, 239.5), (200, 100), (-20, 240)])
def test_the_picture_holds_just_the_rays_that_land_on_the_sensor(centre):
    optics, rays = (
        lens.equidistant(SIZE, matrix_of(200, 200, *centre)[:2], D),
        rays_within(180, 500),
    )
    picture = Picture(lens.Camera(optics, Pose.identity()))
    held = np.array([picture.holds([ray], np.eye(3))[0] for ray in rays.tolist()])
    pixels = optics.project(rays)
    lands = ((pixels > 2) & (pixels < np.subtract(SIZE, 3))).all(axis=1)
    assert np.array_equal(held, lands & (rays[:, 2] > math.cos(optics.max_angle_rad - 0.01)))


def test_a_mounting_must_come_from_somewhere():
    with pytest.raises(InputError, match="either"):
        CameraConfig("", str(CALIBRATION))
    with pytest.raises(InputError, match="against an IMU"):
        load_camera(CameraConfig("", str(CALIBRATION), imu_rotation_deg=(0, 0, 0)))
