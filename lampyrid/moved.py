"""Keeps the module paths of earlier releases importable. New code uses the new paths."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType


class Move:
    """Where a module is now, and the new name of each thing in it that was renamed."""

    def __init__(self, module: str, **names: str) -> None:
        self.module = module
        self.names = names


# Paths are inside `lampyrid`. A package's row also covers those of its modules that have none.
MOVED = {
    "localization.acquisition": Move("localization.initialise.acquisition"),
    "localization.bundles": Move("localization.measurements.bundles"),
    "localization.chain": Move("localization.smoothing.chain"),
    "localization.factors": Move("localization.smoothing.factors"),
    "localization.keyframes": Move("localization.measurements.keyframes"),
    "localization.mutual": Move("localization.certify.mutual"),
    "localization.odometry": Move("localization.measurements.odometry"),
    "localization.prior": Move("localization.smoothing.prior"),
    "localization.recording": Move("localization.measurements.recording"),
    "localization.refinement": Move("localization.smoothing.refinement"),
    "localization.rotations": Move("localization.certify.rotations"),
    "localization.search": Move("localization.initialise.search"),
    "localization.sightings": Move("localization.measurements.sightings"),
    "localization.smoother": Move("localization.smoothing.smoother"),
    "planning.braking": Move("planning.online.braking"),
    "planning.clutter": Move("planning.model.grid_kernels"),
    "planning.flight": Move("planning.online.replan"),
    "planning.guess": Move("planning.frontend.initial_guess"),
    "planning.itinerary": Move("planning.online.waypoints"),
    "planning.launch": Move("planning.online.launch_weave"),
    "planning.lbfgs": Move("planning.backend.lbfgs"),
    "planning.leg": Move("planning.model.request"),
    "planning.minco": Move("planning.model.minco"),
    "planning.mixing": Move("planning.model.old_plans"),
    "planning.motion": Move("planning.model.interval_bounds"),
    "planning.observability": Move("planning.verify.observability"),
    "planning.optimiser": Move("planning.backend.optimiser"),
    "planning.penalties": Move("planning.backend.penalties"),
    "planning.polytope": Move("planning.frontend.polytope"),
    "planning.result": Move("planning.model.result"),
    "planning.route": Move("planning.frontend.route", Effort="SearchSettings"),
    "planning.safety": Move("planning.verify.safety", berths="keep_out_distances"),
    "planning.search": Move("planning.frontend.search", Manner="SearchParameters"),
    "planning.silent": Move(
        "planning.model.keep_out", Curtain="KeepOut", with_curtains="with_keep_out"
    ),
    "planning.situation": Move("planning.online.task_builder"),
    "planning.stopping": Move("planning.online.stopping"),
    "planning.task": Move("planning.model.task"),
    "planning.windows": Move("planning.backend.certificate_penalty"),
    "services.host.frames": Move("services.host.estimator_client", Frames="EstimatorClient"),
    "services.host.ledger": Move("services.host.replication", Ledger="Replicator"),
    "services.host.navigator": Move("services.host.planner_client", Navigator="PlannerClient"),
    "services.host.office": Move("services.host.leader", Office="Leader"),
    "services.host.pilot": Move("services.host.solo_commands", Pilot="SoloCommands"),
    "services.mapper.whereabouts": Move(
        "services.mapper.teammate_positions", Whereabouts="TeammatePositions"
    ),
    "services.sketcher": Move("services.planner.map_view", Sketcher="MapViewer"),
    "tools.bench.rigs.ambush": Move("tools.bench.rigs.worst_kill", ambush="kill_at_worst_moment"),
    "tools.console": Move("tools.ground.console"),
    "tools.console.atlas": Move("tools.ground.console.map_tiles", Atlas="MapTiles"),
    "tools.doctor": Move("tools.deploy.doctor"),
    "tools.fusion": Move("tools.analysis.fusion"),
    "tools.logs": Move("tools.analysis.logs"),
    "tools.logs.hindsight": Move("tools.analysis.logs.frame_history"),
    "tools.logs.story": Move("tools.analysis.logs.events", Story="FlightEvents"),
    "tools.operate": Move("tools.ground.operate"),
    "tools.operate.chronicle": Move("tools.ground.operate.event_log", Chronicle="EventLog"),
    "tools.operate.desk": Move(
        "tools.ground.operate.inbox", Desk="CommandInbox", Courier="CommandSender"
    ),
    "tools.operate.exchange": Move("tools.ground.operate.exchange", Errand="CommandTracker"),
    "tools.operate.obedience": Move(
        "tools.ground.operate.confirmation",
        is_excused="is_exempt",
        setback="rejection",
        excuse="explain",
    ),
    "tools.operate.overview": Move("tools.ground.operate.overview", Lookout="OverviewBuilder"),
    "tools.operate.sessions": Move("tools.ground.operate.sessions", run_errand="run_command"),
    "tools.operate.solo_errand": Move(
        "tools.ground.operate.solo_tracker", SoloErrand="SoloTracker"
    ),
    "tools.operate.swarm_errand": Move(
        "tools.ground.operate.swarm_tracker", SwarmErrand="SwarmTracker"
    ),
    "tools.report": Move("tools.analysis.report"),
    "tools.sim.airwaves": Move("tools.sim.channel", Airwaves="Channel"),
    "tools.sim.crew": Move(
        "tools.sim.fleet_setup",
        imagine_fleet="placeholder_fleet",
        brief_operator="scripted_operator",
    ),
    "tools.sim.flight": Move("tools.sim.simulated_flight"),
    "tools.sim.seat": Move("tools.sim.operator_access", Seat="OperatorAccess"),
    "vision.tracker": Move("vision.led_tracker"),
}


def _move_of(name: str) -> Move | None:
    root, _, path = name.partition(".")
    if root != "lampyrid":
        return None
    package, _, module = path.rpartition(".")
    if path not in MOVED and package in MOVED:
        return Move(f"{MOVED[package].module}.{module}")
    return MOVED.get(path)


class _Importer:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if (move := _move_of(name)) is None:
            return None
        return ModuleSpec(name, self, loader_state=move)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, old: ModuleType) -> None:
        assert old.__spec__ is not None
        move: Move = old.__spec__.loader_state
        new = importlib.import_module(f"lampyrid.{move.module}")
        if hasattr(new, "__path__"):
            # An old package stays a module of its own, so that its children come here as well.
            old.__path__ = []
            return
        for old_name, new_name in move.names.items():
            setattr(new, old_name, getattr(new, new_name))
        sys.modules[old.__name__] = new


def install() -> None:
    sys.meta_path.append(_Importer())
