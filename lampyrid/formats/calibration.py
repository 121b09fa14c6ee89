"""Camera calibrations, as the usual calibration and odometry programs write them."""

import re
import unicodedata
from dataclasses import replace
from pathlib import Path

from lampyrid.errors import InputError
from lampyrid.formats import calibration_tools as tools
from lampyrid.formats.calibration_text import Node, check_index, parse_document
from lampyrid.formats.calibration_tools import Calibration
from lampyrid.formats.text import read_text
from lampyrid.vision.lens import Size

__all__ = ["Calibration", "read_calibration"]

MAX_BYTES = 1_000_000
"""Room for the corners of every view, which OpenCV's samples save with the lens."""

_FORMATS = "Kalibr, Basalt, OpenCV, ROS camera_info, VINS, ORB-SLAM and OCamCalib"


def read_calibration(path: Path, index: int = 0, size: Size | None = None) -> Calibration:
    """Camera number `index` of the file, whose format is told from its content.

    `size` stands in for the image's where the file does not give it.
    """
    text = _read(path)
    try:
        found = _parse(text, index, size, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {str(error).rstrip('.')}.") from None
    return replace(found, warning=found.warning and f"{path} {found.warning}.")


def _read(path: Path) -> str:
    """Without the odd spaces and the code fence that come with text copied from a page."""
    return re.sub(r"(?m)^```.*", "", unicodedata.normalize("NFKC", read_text(path, MAX_BYTES)))


def _parse(text: str, index: int, size: Size | None, folder: Path) -> Calibration:
    rows = [line.partition("#")[0].split() for line in text.splitlines()]
    filled = [(number, row) for number, row in enumerate(rows, 1) if row]
    if filled and filled[0][1][0].isdigit():
        check_index(index, 1)
        return tools.ocamcalib(filled)
    root = Node(parse_document(text))
    if "value0" in root:
        return tools.basalt(root["value0"], index)
    if "cam0" in root:
        check_index(index, sum(bool(re.fullmatch(r"cam\d+", name)) for name in root.value))
        return tools.kalibr(root[f"cam{index}"])
    if "cam0_calib" in root:
        return _vins_fusion(root, index, folder)
    if any(name in root for name in ("Camera.fx", "Camera1.fx", "Camera")):
        return tools.orb_slam(root, index, size)
    if root.find(*(key + suffix for key in tools.MATRIX_KEYS for suffix in ("", "1"))):
        return tools.opencv(root, index, size)
    if "model_type" in root:
        check_index(index, 1)
        return Calibration(tools.vins_lens(root), tools.vins_mounting(root, 0))
    if "intrinsics" in root:
        check_index(index, 1)
        return tools.kalibr(root)
    raise InputError(f"not a camera calibration. The formats are those of {_FORMATS}")


def _vins_fusion(root: Node, index: int, folder: Path) -> Calibration:
    """Its settings hold the mountings, and name a file beside them for each lens."""
    check_index(index, 1 + ("cam1_calib" in root))
    name = str(root[f"cam{index}_calib"].value)
    text = _read(folder / name)
    try:
        optics = tools.vins_lens(Node(parse_document(text)))
    except InputError as error:
        raise InputError(f"in {name}, {error}") from None
    return Calibration(optics, tools.vins_mounting(root, index), lens_file=name)
