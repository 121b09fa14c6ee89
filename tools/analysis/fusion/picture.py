"""A fused cloud from above and from the side, in the colours of the drones that mapped it."""

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lampyrid.tools.analysis.fusion.cloud import FusedCloud, above_ground

MAX_DRAWN = 150_000
"""Points. More would only cover each other, and take longer."""

_WIDTH_IN = 10.0  # Inches, as wide as the plots of a report.
_GROUND_TINT = 0.16  # The share of its colour that the ground keeps, so that obstacles stand out.


def draw(cloud: FusedCloud) -> Figure:
    drones = sorted({*cloud.parts, *cloud.paths})
    colours = {drone: to_rgb(f"C{row}") for row, drone in enumerate(drones)}
    points = cloud.points
    shades = np.vstack([np.tile(colours[n], (len(it), 1)) for n, it in cloud.parts.items()])
    # Shuffled, so that no drone's points hide another's where they agree.
    drawn = np.random.default_rng(0).permutation(len(points))[:MAX_DRAWN]
    points, shades = points[drawn], shades[drawn]
    standing = above_ground(points)
    if standing.any():
        shades[~standing] = 1 - _GROUND_TINT * (1 - shades[~standing])
    order = np.argsort(standing, kind="stable")
    points, shades = points[order], shades[order]

    extent = np.maximum(np.ptp(np.vstack([points, *cloud.paths.values()]), axis=0), 1.0)
    heights_in = np.clip(_WIDTH_IN * extent[1:] / extent[0], (3, 1.3), (8, 3.5))
    figure = Figure(figsize=(_WIDTH_IN, heights_in.sum() + 1.4), layout="constrained")
    panels = figure.subplots(2, 1, height_ratios=heights_in)
    for axes, up, title in zip(panels, (1, 2), ("From above", "From the side"), strict=True):
        axes.scatter(points[:, 0], points[:, up], s=2.5, c=shades, linewidths=0)
        for drone, path in cloud.paths.items():
            axes.plot(path[:, 0], path[:, up], color=colours[drone], linewidth=1.2)
            axes.plot(*path[0, [0, up]], "o", color=colours[drone], markeredgecolor="white")
        axes.set(xlabel="x (m)", ylabel=f"{'xyz'[up]} (m)")
        axes.set_title(title, loc="left", fontsize=10)
        axes.set_aspect("equal", adjustable="datalim")
        axes.spines[["top", "right"]].set_visible(False)
    marks = [
        Line2D([], [], color=colours[n], marker="o", label=f"{n}: {len(it):,} points")
        for n, it in cloud.parts.items()
    ]
    figure.legend(handles=marks, loc="outside upper right", frameon=False, ncols=min(len(marks), 5))
    return figure
