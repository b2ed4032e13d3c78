"""Which modules of the control cycle are compiled. A test holds that each is in one list."""

from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PACKAGES = {"bessd": ROOT / "bessd", "bessd_sim": ROOT / "simulator" / "bessd_sim"}

COMPILED = (
    "bessd.control.cycle",
    "bessd.control.plant.allocation",
    "bessd.control.plant.allocation.registers",
    "bessd.control.plant.arbiter",
    "bessd.control.plant.baseline",
    "bessd.control.plant.chain",
    "bessd.control.plant.commands",
    "bessd.control.plant.connection.axis",
    "bessd.control.plant.connection.gain_check",
    "bessd.control.plant.connection.margin",
    "bessd.control.plant.connection.meter",
    "bessd.control.plant.connection.offset",
    "bessd.control.plant.connection.point",
    "bessd.control.plant.connection.step_test",
    "bessd.control.plant.controller",
    "bessd.control.plant.decision",
    "bessd.control.plant.endurance.forecast",
    "bessd.control.plant.endurance.monitor",
    "bessd.control.plant.energy",
    "bessd.control.plant.grid",
    "bessd.control.plant.inputs",
    "bessd.control.plant.limiter",
    "bessd.control.plant.pool",
    "bessd.control.plant.redistribution",
    "bessd.control.plant.service_sum",
    "bessd.control.plant.stages",
    "bessd.control.readings",
    "bessd.control.services.afrr",
    "bessd.control.services.base",
    "bessd.control.services.british",
    "bessd.control.services.continental",
    "bessd.control.services.damper",
    "bessd.control.services.droop",
    "bessd.control.services.ffr",
    "bessd.control.services.nordic",
    "bessd.control.services.reactive",
    "bessd.control.services.retained",
    "bessd.control.services.scheduler",
    "bessd.control.services.signals",
    "bessd.control.services.status",
    "bessd.control.snapshot",
    "bessd.control.solver.axis",
    "bessd.control.solver.battery",
    "bessd.control.solver.capability",
    "bessd.control.solver.feasible",
    "bessd.control.solver.guard",
    "bessd.control.solver.search",
    "bessd.control.solver.solver",
    "bessd.control.solver.store",
    "bessd.control.solver.tangents",
    "bessd.control.unit.availability",
    "bessd.control.unit.charge",
    "bessd.control.unit.controller",
    "bessd.control.unit.debounce",
    "bessd.control.unit.delivery",
    "bessd.control.unit.derating",
    "bessd.control.unit.endurance",
    "bessd.control.unit.estimator",
    "bessd.control.unit.outcome",
    "bessd.control.unit.output",
    "bessd.control.unit.refusals",
    "bessd.control.unit.spike_filter",
    "bessd.control.unit.supervisor",
    "bessd.control.unit.validation",
    "bessd.control.unit.writes",
    "bessd_sim.model.battery",
    "bessd_sim.model.connection",
    "bessd_sim.model.lookup",
    "bessd_sim.model.meter",
    "bessd_sim.model.plant",
    "bessd_sim.model.protection",
    "bessd_sim.model.reports",
    "bessd_sim.model.unit",
)
# They work on arrays, for which mypyc can do nothing; or Enum or dataclasses reads their classes.
INTERPRETED = (
    "bessd.control.faults",
    "bessd.control.plant.allocation.level",
    "bessd.control.plant.allocation.outline",
    "bessd.control.plant.allocation.separate",
    "bessd.control.plant.allocation.total",
    "bessd.control.plant.endurance.shares",
    "bessd.control.solver.optimizer",
    "bessd.control.solver.table",
    "bessd_sim.closed_loop",
    "bessd_sim.model.connection_settings",
    "bessd_sim.model.errors",
)


def path_of(module: str, *, copied: bool = False) -> Path:
    """In the checkout, or in a copy of the packages in the working directory."""
    package, *inner = module.split(".")
    folder = Path(package) if copied else PACKAGES[package]
    path = folder.joinpath(*inner)
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
