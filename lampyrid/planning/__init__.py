"""Swarm trajectories that are safe, keep the centre in sight, and let the estimate be certified.

The solvers load on first use, so that a process that needs only the types or the launch weave does
not import numba.
"""

import importlib
from typing import TYPE_CHECKING

from lampyrid.degeneration import (
    Degeneration,
    certificate_eigenvalue,
    diagnose,
    edge_bound,
    paper_bound,
    sweep_bound,
)
from lampyrid.planning.model.request import Leg
from lampyrid.planning.model.result import Fault, Plan, Rule, Status
from lampyrid.settings.planning import (
    CertificateSettings,
    Limits,
    PlannerSettings,
    Problem,
    Robot,
    Terms,
)
from lampyrid.trajectory import Trajectory

if TYPE_CHECKING:
    from lampyrid.planning.figures import measure
    from lampyrid.planning.offline import grid_obstacles, solve
    from lampyrid.planning.online.replan import replan

_COMPILED = {
    "grid_obstacles": "offline",
    "measure": "figures",
    "replan": "online.replan",
    "solve": "offline",
}

__all__ = [
    "CertificateSettings",
    "Degeneration",
    "Fault",
    "Leg",
    "Limits",
    "Plan",
    "PlannerSettings",
    "Problem",
    "Robot",
    "Rule",
    "Status",
    "Terms",
    "Trajectory",
    "certificate_eigenvalue",
    "diagnose",
    "edge_bound",
    "grid_obstacles",
    "measure",
    "paper_bound",
    "replan",
    "solve",
    "sweep_bound",
]


def __getattr__(name: str) -> object:
    if name not in _COMPILED:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_COMPILED[name]}"), name)
