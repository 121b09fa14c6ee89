"""What a benchmark reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Point:
    """Places a figure on the curve `series` of the plot titled `plot`."""

    plot: str
    series: str
    x_label: str
    x: float


@dataclass(frozen=True)
class Figure:
    """One measured value, with the target that it should stay within, if it has one."""

    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None
    point: Point | None = None

    @property
    def meets_target(self) -> bool:
        return (self.at_most is None or self.value <= self.at_most) and (
            self.at_least is None or self.value >= self.at_least
        )
