"""A benchmark's figures as one picture: its curves, and how near each figure is to its target."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from statistics import median

from matplotlib.axes import Axes
from matplotlib.figure import Figure as Picture

from lampyrid.tools.bench.figure import Figure

_CURVE_IN = 3.4  # The height of a plot of curves, in inches.
_BAR_IN = 0.26  # The height of one bar, in inches: room for its label.
_LOG_SPREAD = 20  # Values that reach this many times their median get a logarithmic axis.
_MARKERS = "os^x+D"  # Hollow and unlike, so that curves that coincide all show.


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
    places = sorted({x for points in series.values() for x, _ in points})
    if len(places) <= 2:
        _bars(axes, series, places)
    else:
        for (label, points), marker in zip(series.items(), cycle(_MARKERS)):
            x, y = zip(*sorted(points), strict=True)
            axes.plot(x, y, marker=marker, fillstyle="none", linewidth=1, label=label)
        axes.set_xticks(places)
        axes.grid(color="0.92")
    values = [figure.value for figure in figures if math.isfinite(figure.value)]
    if values and min(values) > 0 and _LOG_SPREAD * median(values) < max(values):
        axes.set_yscale("log")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _bars(
    axes: Axes, series: Mapping[str, Sequence[tuple[float, float]]], places: Sequence[float]
) -> None:
    width = 0.85 / len(series)
    for slot, (label, points) in enumerate(series.items()):
        centres = [places.index(x) + width * (slot + 0.5 - len(series) / 2) for x, _ in points]
        bars = axes.bar(centres, [value for _, value in points], width, label=label)
        axes.bar_label(bars, fmt="%.3g", fontsize=8)
    axes.set_xticks(range(len(places)), [f"{place:g}" for place in places])
    axes.margins(y=0.1)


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
