"""The folder that `lampyrid localize` writes."""

import json
from collections.abc import Mapping
from pathlib import Path

import msgspec

from lampyrid.formats.tum import write_tum
from lampyrid.localization import Calibration, Estimate, Track

ESTIMATES = "estimates.jsonl"
CALIBRATION = "calibration.json"


class _Written(msgspec.Struct):
    position_sigma_m: dict[int, float]
    unplaced: list[int]


def estimate_line(estimate: Estimate) -> str:
    eigenvalue, frames = estimate.certificate_eigenvalue, estimate.frames.items()
    record = {
        "time": round(estimate.time, 6),
        "status": estimate.status,
        "reason": estimate.reason,
        "certified_on": estimate.certified_on,
        "certificate_eigenvalue": None if eigenvalue is None else float(f"{eigenvalue:.6g}"),
        "position_sigma_m": {i: round(sigma, 6) for i, sigma in estimate.position_sigma_m.items()},
        "unplaced": estimate.unplaced,
        "frames": {
            robot: [round(value, 9) for value in (*frame.translation.tolist(), *frame.quaternion)]
            for robot, frame in frames
        },
    }
    return json.dumps(record) + "\n"


def write_localization(folder: Path, lines: list[str], tracks: Mapping[int, Track]) -> None:
    """Replaces an earlier result, so that no other run's robot is left among these."""
    for robot in earlier_robots(folder):
        (folder / f"{robot}.tum").unlink(missing_ok=True)
    with (folder / ESTIMATES).open("w", encoding="utf-8") as file:
        file.writelines(lines)
    for robot, track in tracks.items():
        write_tum(folder / f"{robot}.tum", *track)


def write_calibration(folder: Path, calibration: Mapping[int, Calibration]) -> None:
    text = msgspec.json.format(msgspec.json.encode(dict(calibration)), indent=1)
    (folder / CALIBRATION).write_bytes(text + b"\n")


def earlier_robots(folder: Path) -> set[int]:
    """Those whose poses an earlier run wrote to `folder`."""
    try:
        records = msgspec.json.Decoder(_Written).decode_lines((folder / ESTIMATES).read_bytes())
    except (FileNotFoundError, msgspec.DecodeError):
        return set()
    return {robot for record in records for robot in (*record.position_sigma_m, *record.unplaced)}
