"""A calibration file's text as a tree, whose values are checked as they are taken."""

import json
import math
import re
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np
import yaml

from lampyrid.errors import InputError
from lampyrid.geometry import Array, Pose
from lampyrid.vision.lens import Size

MAX_SIDE_PX = 16_384
"""Larger than any camera's. The lens keeps tables of the image's size."""

_MAX_NUMBERS = 64  # Taken from one list. The longest that is needed is a 4 × 4 matrix.
_JSON_COMMENT = re.compile(r"(?m)^[ \t]*//.*")
_LAST_COMMA = re.compile(r",(?=\s*[]}])")
_TABBED_KEY = re.compile(r" *\t\s*[\w.]+:")


class _Loader(yaml.BaseLoader):
    """Leaves every scalar as text, and so takes OpenCV's tags and `1e-05` in its stride."""


@dataclass(frozen=True)
class Node:
    """Part of a parsed file, which knows its own key for the sake of error messages."""

    value: Any
    key: str = ""

    def __contains__(self, name: str) -> bool:
        return isinstance(self.value, dict) and name in self.value

    def __getitem__(self, name: str) -> "Node":
        key = f"{self.key}.{name}".lstrip(".")
        if name not in self:
            raise InputError(f"`{key}` is missing. Use the file as the calibration tool wrote it")
        return Node(self.value[name], key)

    def any_of(self, *names: str) -> "Node":
        return self[next((name for name in names if name in self), names[0])]

    def find(self, *names: str) -> "Node | None":
        """The first of `names` that is there, whatever its case and its underscores."""
        keys = {_plain(key): key for key in self.value} if isinstance(self.value, dict) else {}
        return next((self[keys[_plain(name)]] for name in names if _plain(name) in keys), None)

    def camera(self, index: int) -> "Node":
        check_index(index, len(self.value) if isinstance(self.value, list) else 0)
        return Node(self.value[index], f"{self.key}[{index}]")

    def choice(self, *known: str) -> str:
        name = self.value.strip(" .").lower() if isinstance(self.value, str) else ""
        if name not in known:
            said = f"`{self.key}` is {name[:40] or 'empty'}"
            raise InputError(f"{said}. Calibrate with one of: {', '.join(known)}")
        return name

    def items(self) -> list[object]:
        """A scalar, a list, a list of rows or an OpenCV matrix, flattened."""
        value = self["data"].value if "data" in self else self.value
        rows = value[: _MAX_NUMBERS + 1] if isinstance(value, list) else [value]
        return [item for row in rows for item in (row if isinstance(row, list) else [row])]

    def numbers(self, *counts: int) -> list[float]:
        items = self.items()
        if len(items) not in counts:
            wanted = " or ".join(map(str, counts))
            raise InputError(f"`{self.key}` has {len(items)} values. It needs {wanted}")
        return [usable_number(item, f"`{self.key}`") for item in items]

    def coefficients(self, count: int) -> list[float]:
        """At most `count`. Drivers pad the list with zeros to the length of another model's."""
        values = self.numbers(len(self.items()))
        if any(values[count:]) or 0 < len(values) < 4:
            raise InputError(
                f"`{self.key}` has {len(values)} values, and its lens model takes {count}. "
                "Check that the model is named rightly"
            )
        return values[:count]

    def fields(self, *names: str) -> list[float]:
        return [self[name].numbers(1)[0] for name in names]


def parse_document(text: str) -> object:
    """JSON, XML or YAML as nested dictionaries and lists. None if it is none of them."""
    try:
        if _JSON_COMMENT.sub("", text).lstrip().startswith("{"):
            return json.loads(_LAST_COMMA.sub("", _JSON_COMMENT.sub("", text)))
        if text.lstrip().startswith("<"):
            return _from_xml(ElementTree.fromstring(re.sub(r"^\s*<\?.*?\?>", "", text)))
        # `rostopic echo` ends with an empty document.
        return next(yaml.load_all(_as_yaml(text), _Loader), None)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON ({error.msg})") from None
    except ElementTree.ParseError as error:
        raise InputError(f"not valid XML ({error})") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        if "'\\t'" in str(error.problem):
            raise InputError(f"line {line} is indented with a tab. Use spaces") from None
        raise InputError(f"line {line}: not valid YAML ({error.problem})") from None
    except (yaml.YAMLError, RecursionError, ValueError):
        return None


def _as_yaml(text: str) -> str:
    """Takes out what OpenCV allows and YAML does not: `%YAML:1.0`, `data:[` and stray tabs."""
    text = re.sub(r"(?m)^%YAML.*", "", text)
    text = re.sub(r"(?m)^( *[\w.]+):(?=[-\[\d\"!])", r"\1: ", text)
    lines = text.split("\n")
    # A tab before a key stays, and is refused: nothing tells how deep it was meant to be.
    return "\n".join(it if _TABBED_KEY.match(it) else it.replace("\t", " ") for it in lines)


def _plain(key: object) -> str:
    return str(key).lower().replace("_", "")


def _from_xml(element: ElementTree.Element) -> object:
    """OpenCV's XML, in the shape that its YAML has."""
    if len(element):
        return {child.tag: _from_xml(child) for child in element}
    words = (element.text or "").replace('"', "").split()
    return words[0] if len(words) == 1 else words


def transform(node: Node) -> Pose:
    matrix: Array = np.reshape(node.numbers(12, 16), (-1, 4))
    left, scales, right = np.linalg.svd(matrix[:3, :3])
    if np.abs(scales - 1).max() > 0.01 or np.linalg.det(matrix[:3, :3]) < 0:
        raise InputError(f"`{node.key}` holds no rotation. Check its digits and signs")
    return Pose(left @ right, matrix[:3, 3])


def usable_number(item: object, place: str) -> float:
    try:
        value = float(item) if isinstance(item, str | int | float) else math.nan
    except (ValueError, OverflowError):
        value = math.nan
    if not abs(value) < 1e12:
        shown = f"`{item[:40]}`" if isinstance(item, str) else "a value that"
        raise InputError(f"{place}: {shown} is not a usable number. Write it like 1.5 or 2e-3")
    return value


def image_size(values: list[float]) -> Size:
    width, height = values
    if not all(side.is_integer() and 1 <= side <= MAX_SIDE_PX for side in values):
        raise InputError(
            f"the image size is {width:g}×{height:g}. Give whole pixels, up to {MAX_SIDE_PX}"
        )
    return int(width), int(height)


def check_index(index: int, count: int) -> None:
    if not 0 <= index < count:
        raise InputError(f"no camera {index}: the file has {count}, numbered from 0")
