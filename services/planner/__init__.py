"""The process that joins the maps and plans the swarm's trajectories."""

from lampyrid.services.planner.service import PlannerService, create

__all__ = ["PlannerService", "create"]
