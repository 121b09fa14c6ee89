"""A benchmark's figures as one picture: its curves, and how near each figure is to its target."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure as Picture

from lampyrid.tools.bench.figure import Figure

_CURVE_IN, _BAR_IN = 3.4, 0.26
_LOG_SPREAD = 50


def draw_figures(path: Path, figures: Sequence[Figure]) -> None:
    """Writes nothing if there is neither a curve nor a target."""
    plots = defaultdict[str, list[Figure]](list)
    for figure in figures:
        if figure.point:
            plots[figure.point.plot].append(figure)
    aimed = [it for it in figures if it.at_most is not None or it.at_least is not None]
    heights = [_CURVE_IN] * len(plots) + [0.9 + _BAR_IN * len(aimed)] * bool(aimed)
    if not heights:
        return
    picture = Picture(figsize=(10, sum(heights)), layout="constrained")
    panels = picture.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    for panel, (title, members) in zip(panels, plots.items(), strict=False):
        _curves(panel.add_subplot(title=title), members)
    if aimed:
        _margins(panels[-1].add_subplot(), aimed)
    picture.savefig(path, dpi=110)


def _curves(axes: Axes, figures: Sequence[Figure]) -> None:
    series = defaultdict[str, list[tuple[float, float]]](list)
    for figure in figures:
        assert figure.point is not None
        series[figure.point.series].append((figure.point.x, figure.value))
        axes.set(xlabel=figure.point.x_label, ylabel=figure.unit)
    for label, points in series.items():
        axes.plot(*zip(*sorted(points), strict=True), "o-", markersize=4, label=label)
    values = [figure.value for figure in figures if math.isfinite(figure.value)]
    if values and 0 < _LOG_SPREAD * min(values) < max(values):
        axes.set_yscale("log")
    axes.grid(color="0.92")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _margins(axes: Axes, figures: Sequence[Figure]) -> None:
    shares = [min(_share_used(figure), 2.0) for figure in figures]
    colours = ["#1b8a4b" if figure.meets_target else "#c92a2a" for figure in figures]
    bars = axes.barh(range(len(figures)), shares, color=colours)
    axes.bar_label(bars, [f" {figure.value:.4g} {figure.unit}" for figure in figures], fontsize=8)
    axes.set_yticks(range(len(figures)), [figure.name for figure in figures], fontsize=8)
    axes.axvline(1, color="0.3", linestyle="--", linewidth=1)
    axes.set(xlim=(0, 2.4), ylim=(len(figures) - 0.4, -0.6))
    axes.set_xlabel("measured against the target; past 1 is a miss")


def _share_used(figure: Figure) -> float:
    used, allowed = figure.value, figure.at_most
    if allowed is None:
        used, allowed = figure.at_least or 0.0, figure.value
    return used / allowed if allowed > 0 else 0.0 if figure.meets_target else math.inf
