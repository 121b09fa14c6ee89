"""Swarm trajectories that are safe, keep the centre in sight, and let the estimate be certified.

Names load on first use, so that a process that needs only the types or the launch weave does not
import numba.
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
from lampyrid.planning.launch import launch_weave
from lampyrid.planning.leg import Leg
from lampyrid.planning.result import Fault, Plan, Rule, Status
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
    from lampyrid.planning.flight import first_hazard, replan, stop_now
    from lampyrid.planning.mixing import mixed_until
    from lampyrid.planning.offline import grid_obstacles, solve
    from lampyrid.planning.warm import warm_up

_COMPILED = {
    "first_hazard": "flight",
    "grid_obstacles": "offline",
    "measure": "figures",
    "mixed_until": "mixing",
    "replan": "flight",
    "solve": "offline",
    "stop_now": "flight",
    "warm_up": "warm",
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
    "first_hazard",
    "grid_obstacles",
    "launch_weave",
    "measure",
    "mixed_until",
    "paper_bound",
    "replan",
    "solve",
    "stop_now",
    "sweep_bound",
    "warm_up",
]


def __getattr__(name: str) -> object:
    if name not in _COMPILED:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_COMPILED[name]}"), name)
