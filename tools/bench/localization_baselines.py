"""SDP-QP and SDP-Graph on the swarms of the paper's experiments, each at its best setting."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import get_args

import numpy as np

from lampyrid.geometry import Array
from lampyrid.localization.baselines.edges import Edge
from lampyrid.localization.baselines.solvers import Form, solve_graph, solve_qp
from lampyrid.localization.certify.mutual import Pairs

STRIDES = (5, 10, 20, 30, 45)
"""In samples, of which a swarm has 100. The paper uses 5."""


@dataclass(frozen=True)
class Baseline:
    """SDP-Graph if it has a `form`, else SDP-QP, which solves each edge from robot 0 apart."""

    stride: int
    form: Form | None = None

    @property
    def name(self) -> str:
        return "SDP-Graph" if self.form else "SDP-QP"

    def solve(self, pairs: Pairs) -> tuple[Array, Array] | None:
        edges = list(self._edges(pairs if self.form else pairs[pairs.ends[:, 0] == 0]))
        if self.form:
            return solve_graph(edges, int(pairs.ends.max()) + 1, "full", self.form)
        return solve_qp([edge for edge in edges if edge.observer == 0], "full")

    def _edges(self, pairs: Pairs) -> Iterator[Edge]:
        for ends in np.unique(pairs.ends, axis=0).tolist():
            both = pairs[(pairs.ends == ends).all(axis=1)]
            yield Edge(ends[0], ends[1], both.positions, both.directions[:, 0], self.stride)
            yield Edge(
                ends[1], ends[0], both.positions[:, ::-1], both.directions[:, 1], self.stride
            )


def best_baselines(error: Callable[[Baseline], float], strides: Sequence[int]) -> list[Baseline]:
    """The setting of each that has the least `error`."""
    graphs = [Baseline(stride, form) for stride, form in product(strides, get_args(Form))]
    return [min(settings, key=error) for settings in (list(map(Baseline, strides)), graphs)]
