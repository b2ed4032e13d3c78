"""From a site file to the test results of each of its products."""

import dataclasses
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from bessd.analysis.reader import Recording
from bessd.config.grid_code import GridCode
from bessd.config.services import Entry
from bessd.config.site import Site
from bessd.errors import InputError
from bessd_sim.faults.scenario import Scenario
from bessd_sim.model import ConnectionSettings, ModelErrors, Socs
from bessd_sim.model.plant import for_each
from bessd_sim.prequalify import search
from bessd_sim.prequalify.function_simulation import FunctionSimulation
from bessd_sim.prequalify.judges import TESTS, afrr, export_limit
from bessd_sim.prequalify.judges.continental import IN_SERVICE_S
from bessd_sim.prequalify.judges.criteria import ProductUnderTest
from bessd_sim.prequalify.judges.grid_code import ALL_FUNCTIONS, FUNCTIONS
from bessd_sim.prequalify.product_simulation import (
    JudgedRun,
    ProductSimulation,
    model_errors_of,
    tests_of,
)
from bessd_sim.prequalify.runner import ProductTestRunner
from bessd_sim.replays.feeds import AfrrFeed

LEAST_SHARE = 0.01  # of the rating: the search goes no lower
LONGEST_RECORDING_H = 48  # its whole trace is kept


class ProductResult(NamedTuple):
    label: str  # the kind, numbered if the site lists it more than once
    product: ProductUnderTest
    outcomes: list[JudgedRun]
    notes: list[str]
    largest: search.Largest | None = None

    @property
    def passed(self) -> bool:
        return all(outcome.passed for outcome in self.outcomes)


def simulations_for(
    site: Site,
    kinds: list[str],
    scenario: Scenario,
    soc_pct: Socs | None = None,
    recording: Recording | None = None,
    afrr_signal: AfrrFeed | None = None,
) -> dict[str, ProductSimulation]:
    """One for each product and grid-code function, or for those of these kinds, by its label."""
    entries: list[tuple[str, Entry | None]] = [
        (entry.kind, entry) for entry in site.services if entry.kind in TESTS
    ]
    if site.connection.meter and site.connection.export_limit_kw is not None:
        entries.append((export_limit.KIND, None))
    if soc_pct is not None:
        _check_within_windows(site, soc_pct)
    if recording and recording.duration_s > 3600 * LONGEST_RECORDING_H:
        raise InputError(
            f"test g takes at most {LONGEST_RECORDING_H} h of a recording; give --start and --end"
        )
    if afrr_signal and afrr_signal.t_s[-1] > 3600 * LONGEST_RECORDING_H:
        raise InputError(f"--afrr: the band's test takes at most {LONGEST_RECORDING_H} h")
    _check_lasting(scenario)
    settings = ConnectionSettings.of(site, scenario.active(0.0))
    model_errors = [model_errors_of(unit, scenario.active(0.0, unit.name)) for unit in site.units]
    functions = _functions(FunctionSimulation(site, None, model_errors, settings, soc_pct))
    listed = Counter(kind for kind, _ in entries)
    if not (choices := [*listed, *functions, *[ALL_FUNCTIONS] * bool(functions)]):
        raise InputError(
            "the site has no grid_code, and lists no product with tests; "
            f"those are {', '.join(TESTS)}"
        )
    if unknown := [kind for kind in kinds if kind not in choices]:
        raise InputError(f"--product {unknown[0]}: the site lists only {', '.join(choices)}")
    found, seen = dict[str, ProductSimulation](), Counter[str]()
    for kind, entry in entries:
        seen[kind] += 1
        label = f"{kind}-{seen[kind]}" if listed[kind] > 1 else kind
        if kind in (kinds or listed):
            real = recording if kind == "fcr_ce" else None, afrr_signal if kind == "afrr" else None
            found[label] = ProductSimulation(site, entry, model_errors, settings, soc_pct, *real)
    for kind, simulation in functions.items():
        if not kinds or kind in kinds or ALL_FUNCTIONS in kinds:
            found[kind] = simulation
    if afrr_signal and not any(simulation.afrr_signal for simulation in found.values()):
        raise InputError("--afrr is for afrr's band, and afrr is not being tested")
    if recording and not any(simulation.recording for simulation in found.values()):
        raise InputError("--recording is for fcr_ce's test g, and fcr_ce is not being tested")
    return found


def _functions(simulation: FunctionSimulation) -> dict[str, FunctionSimulation]:
    if simulation.site.grid_code == GridCode():
        return {}
    agreed = simulation.agreement()
    kinds = (kind for kind, tests in FUNCTIONS.items() if tests(agreed))
    return {kind: dataclasses.replace(simulation, function=kind) for kind in kinds}


def _check_within_windows(site: Site, soc_pct: Socs) -> None:
    for unit, own_pct in zip(site.units, for_each(site, soc_pct), strict=True):
        window, whose = unit.battery.soc_pct, f" of {unit.name}" if site.units[1:] else ""
        if not window.min <= own_pct <= window.max:
            span = f"{window.min:g} to {window.max:g}"
            raise InputError(f"--soc must lie in battery.soc_pct{whose}, {span}")


def _check_lasting(scenario: Scenario) -> None:
    known = [
        field.name
        for kind in (ModelErrors, ConnectionSettings)
        for field in dataclasses.fields(kind)
    ]
    for injection in scenario.faults:
        if injection.fault not in known:
            raise InputError(f"--fault {injection.fault}: the tests take only {', '.join(known)}")
        if injection.at_s or injection.for_s:
            raise InputError(f"--fault {injection.fault}: it holds for every test, so give no time")


def run_tests(label: str, runner: ProductTestRunner) -> ProductResult:
    capacity_kw = runner.simulation.capacity_kw
    product = runner.product(capacity_kw)
    outcomes = runner.run_all(capacity_kw)
    notes = list(_notes(product, outcomes))
    connection = runner.simulation.site.connection
    if product.agreement and connection.meter:
        at_meter = connection.regulate or product.kind == "limits"
        notes.append(f"Measured at {'the connection point' if at_meter else 'the converters'}.")
    elif connection.meter:
        notes.append(f"Measured at the meter, through a delay of {runner.simulation.delay_s:g} s.")
    return ProductResult(label, product, outcomes, notes)


def find_largest(runner: ProductTestRunner) -> search.Largest:
    site = runner.simulation.site
    capabilities = (unit.converter.capability for unit in site.units)
    reach_kva = sum(c.scale * max(curve.s_max_kva for curve in c.curves) for c in capabilities)
    too_much_kw = 2 * max(reach_kva, site.rating_kva)
    return search.largest(runner, LEAST_SHARE * site.rating_kva, too_much_kw)


def _notes(product: ProductUnderTest, outcomes: list[JudgedRun]) -> Iterator[str]:
    if product.kind == "fcr_ce":
        if not product.recording:
            yield "Test g was not run: it needs 4 h of real frequency, given with --recording."
        elif product.recording.duration_s < IN_SERVICE_S - 60:
            yield "Test g was run on less than the 4 h that the operator asks for."
        for trace in (trace for o in outcomes if o.test == "g" for trace in o.traces):
            reserve_min = trace.reserve.sum() * trace.period_s / 60
            yield f"Test g spent {reserve_min:.0f} min in reserve mode, which is not judged."
    elif product.kind == "afrr":
        if not product.afrr_signal:
            yield "The band was not tested: it needs the operator's signal, given with --afrr."
        for trace in (trace for o in outcomes if o.test == "band" for trace in o.traces):
            spent_min = afrr.spent(trace).sum() * trace.period_s / 60
            yield f"For {spent_min:.0f} min the battery was empty or full. That time is not judged."
    elif product.kind.startswith("fcr_") and "energy" not in tests_of(product):
        yield "The energy test does not apply: the battery lasts 2 h or more at this capacity."
    elif product.agreement:
        yield "These tests are this project's own. They are not those of a standard."
    elif product.kind.startswith("gb_"):
        yield "These tests are built from the service's curve and timings. They are not NESO's."
