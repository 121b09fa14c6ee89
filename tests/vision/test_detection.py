import json

import cv2
import numpy as np
import PIL.Image
import pytest
from scipy.spatial import cKDTree

from lampyrid.errors import InputError
from lampyrid.formats import images
from lampyrid.formats.images import read_image
from lampyrid.tools.sim.optics.scene import CALIBRATION
from lampyrid.vision.blobs import find_blobs

ROWS, COLUMNS = np.indices((480, 752))
SPOTS = [(100.3, 50.8), (375.5, 239.5), (384.2, 241.0), (1.0, 470.4)]


def picture(background, spots=SPOTS, noise=2.0):
    levels = background + np.random.default_rng(0).normal(0, noise, ROWS.shape)
    for u, v in spots:
        levels += 110 * np.exp(-((COLUMNS - u) ** 2 + (ROWS - v) ** 2) / 1.3)
    return levels.clip(0, 255).astype(np.uint8)


def found(image, limit=64):
    return np.reshape(find_blobs(image, min_contrast=25, limit=limit), (-1, 2))


def assert_same_spots(spots, expected, tolerance_px):
    assert len(spots) == len(expected)
    assert cKDTree(spots).query(expected)[0].max() < tolerance_px


@pytest.mark.parametrize(
    "background",
    [
        0,
        128,
        COLUMNS / 6,
        np.where(np.hypot(COLUMNS - 600, ROWS - 100) < 30, 255, 40),
        np.where(np.hypot(COLUMNS - 376, ROWS - 240) < 236, 120, 0),
    ],
    ids=["black", "grey", "sloping", "sun", "image circle"],
)
def test_spots_are_found_to_a_fraction_of_a_pixel_on_any_background(background):
    assert_same_spots(found(picture(background)), SPOTS, 0.2)


def test_heavy_noise_gives_no_spots():
    assert not len(found(picture(100, [], noise=12)))


def test_past_the_limit_the_brightest_stay():
    image = np.zeros((480, 752), np.uint8)
    image[10::20, 10::20], image[200, 300] = 60, 250
    assert found(image).tolist() == [[300, 200]]


@pytest.mark.parametrize("shape", [(1, 1), (3, 50), (481, 753)])
def test_a_blank_image_of_any_size_has_no_spots(shape):
    assert not len(found(np.full(shape, 255, np.uint8)))


@pytest.mark.parametrize("shape", [(4, 4), (9, 3), (481, 753), (482, 750)])
def test_a_spot_in_the_last_pixel_is_found_there(shape):
    image = np.zeros(shape, np.uint8)
    image[-1, -1] = 200
    assert found(image).tolist() == [[shape[1] - 1, shape[0] - 1]]


@pytest.mark.parametrize("number", range(1, 7))
def test_all_48_leds_of_a_real_still_are_found_on_black_and_on_grey(number, real_data):
    image = read_image(real_data / f"led-images/image_{number:02}.jpg")
    spots = found(image)
    assert len(spots) == 48
    noise = np.random.default_rng(number).normal(0, 3, image.shape)
    for grey in (image + 60.0, image + 120.0 + noise, image / 2 + 40 + COLUMNS / 10 + noise):
        assert_same_spots(found(grey.clip(0, 255).astype(np.uint8)), spots, 0.7)


@pytest.mark.parametrize(
    ("name", "convert"),
    [
        ("grey.png", lambda image: image),
        ("grey.pgm", lambda image: image),
        ("colour.bmp", lambda image: np.dstack([image] * 3)),
        ("alpha.png", lambda image: np.dstack([image] * 3 + [np.full_like(image, 255)])),
        ("16-bit.png", lambda image: image.astype(np.uint16) << 8),
        ("12-bit.tif", lambda image: image.astype(np.uint16) << 4),
        ("10-bit.pgm", lambda image: image.astype(np.uint16) << 2),
        ("float.tif", lambda image: image.astype(np.float32) / 255),
        ("photo.jpg", lambda image: image),
    ],
)
def test_each_kind_of_image_gives_the_same_spots(name, convert, tmp_path):
    cv2.imwrite(str(tmp_path / name), convert(picture(30)))
    assert_same_spots(found(read_image(tmp_path / name)), SPOTS, 0.25)


@pytest.mark.parametrize("orientation", range(2, 9))
def test_an_orientation_tag_does_not_move_pixels(orientation, tmp_path):
    tags = PIL.Image.Exif()
    tags[0x0112] = orientation
    for name in ("turned.jpg", "turned.tif"):
        PIL.Image.fromarray(picture(30)).save(tmp_path / name, exif=tags, quality=95)
        assert_same_spots(found(read_image(tmp_path / name)), SPOTS, 0.25)


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.pgm", "a.bmp"])
@pytest.mark.parametrize(("share", "cause"), [(0, "not an image"), (0.5, "damaged")])
def test_an_image_cut_short_is_refused(name, share, cause, tmp_path):
    content = cv2.imencode(name, picture(30, []))[1].tobytes()
    (tmp_path / name).write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=cause):
        read_image(tmp_path / name)


def test_a_huge_image_is_refused_from_its_header(tmp_path):
    (tmp_path / "huge.pgm").write_bytes(b"P5 9000 9000 255\n")
    with pytest.raises(InputError, match=f"{images.MAX_PIXELS // 10**6} megapixels"):
        read_image(tmp_path / "huge.pgm")


def test_detect_prints_pixels_and_bearings(lampyrid, tmp_path):
    cv2.imwrite(str(tmp_path / "a.png"), picture(30, [(375.5, 239.5), (617.0, 240.0)]))
    done = lampyrid("detect", tmp_path / "a.png", "--json", "--calibration", CALIBRATION)
    centre, rim = sorted(json.loads(done.stdout)["blobs"], key=lambda blob: blob["u"])
    assert (centre["u"], centre["v"]) == pytest.approx((375.5, 239.5), abs=0.1)
    assert centre["bearing"] == pytest.approx([0, 0, 1], abs=1e-3)
    assert rim["bearing"] == pytest.approx([0.996, 0.002, -0.085], abs=2e-3)


def test_detect_refuses_the_calibration_of_another_camera(lampyrid, tmp_path):
    cv2.imwrite(str(tmp_path / "a.png"), picture(30)[:400])
    done = lampyrid("detect", tmp_path / "a.png", "--calibration", CALIBRATION)
    assert done.returncode == 2
    assert "752×400" in done.stderr


@pytest.mark.parametrize("background", [(10, 10, 10), (220, 150, 90), (40, 130, 60)])
@pytest.mark.parametrize("channel", range(3))
def test_an_led_that_is_bright_in_one_colour_only_is_found(channel, background, tmp_path):
    noise = np.random.default_rng(0).normal(0, 1.5, (90, 121, 3))
    image = np.add(background, noise)
    image[60:] = np.add((30, 60, 200), noise[60:])  # An edge between colours is no spot.
    image[20:23, 40:43, channel] += 34
    cv2.imwrite(str(tmp_path / "colour.png"), image.round().clip(0, 255).astype(np.uint8))
    found = find_blobs(read_image(tmp_path / "colour.png"), min_contrast=25, limit=64)
    assert found == [pytest.approx((41, 21), abs=0.2)]
