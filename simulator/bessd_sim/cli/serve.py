import asyncio
import csv
import gc
import signal
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bessd.cli.app import SitePath, notify
from bessd.cli.reading import with_hints
from bessd.errors import InputError
from bessd.text import printable
from bessd_sim.cli.feeds import OtherPowerOptions, with_other_power
from bessd_sim.cli.options import Faults, Recordings, ScenarioPath, Soc, Start, read_for, socs_for
from bessd_sim.servers.variants import SunSpecVariant
from bessd_sim.servers.writers import SetPointWrite

if TYPE_CHECKING:
    from bessd.analysis.reader import Hints

PORTS_LISTED = 20


@with_hints
@with_other_power
def serve(
    site_path: SitePath,
    hints: "Hints",
    other_power: OtherPowerOptions,
    recordings: Recordings = None,
    start: Start = None,
    soc: Soc = "50",
    faults: Faults = None,
    scenario_path: ScenarioPath = None,
    stopped: Annotated[
        bool, typer.Option("--stopped", help="Begin with converters stopped and contactors open.")
    ] = False,
    variants: Annotated[
        list[SunSpecVariant] | None,
        typer.Option("--sunspec", help="Play this variant of SunSpec. May be repeated."),
    ] = None,
    bind: Annotated[
        str | None, typer.Option(metavar="HOST", help="Listen here rather than on loopback.")
    ] = None,
    copy_path: Annotated[
        Path | None,
        typer.Option(
            "--write-site",
            metavar="FILE",
            help="Serve on free loopback ports, and write a copy of the site that names them.",
        ),
    ] = None,
    pmu_fps: Annotated[int, typer.Option(min=1, max=240, help="The PMU's frames a second.")] = 50,
    writes_path: Annotated[
        Path | None,
        typer.Option("--writes", metavar="FILE", help="List each set-point and its sender."),
    ] = None,
) -> None:
    """Serve each converter, each BMS, the meter and the grid sources at the site's addresses."""
    from bessd.config.services.python import without_user_code
    from bessd.config.site import load_site
    from bessd_sim.faults.scenario import scenario_from
    from bessd_sim.servers.local_copy import local_copy
    from bessd_sim.servers.site import SimulatedSite, allow_many_sockets

    if start and not recordings:
        raise InputError("--start needs --recording")
    if bind and copy_path:
        raise InputError("give --bind or --write-site, not both")
    with without_user_code():
        site = load_site(site_path)
    soc_pct, scenario = socs_for(site, soc), scenario_from(faults or (), scenario_path).on(site)
    recording = read_for(site, recordings, hints, start) if recordings else None
    others = other_power.read(site, recording, hints)
    allow_many_sockets()
    if copy_path:
        with without_user_code():
            site = local_copy(site_path, copy_path)
    if any(injection.fault == "meter_wraps" for injection in scenario.faults):
        variants = [*(variants or ()), SunSpecVariant.METER_203]
    simulated = SimulatedSite(
        site, soc_pct, bind=bind, rate_fps=pmu_fps, variants=frozenset(variants or ())
    )
    simulated.simulation.plant.connection.others = others

    async def until_stopped() -> None:
        if stopped:
            simulated.switch_off()
        simulated.simulation.play(recording, scenario)
        async with simulated:
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, simulated.running.cancel)
            for port in simulated.ports[:PORTS_LISTED]:
                notify(f"{port.label} on {port.address}")
            if unlisted := simulated.ports[PORTS_LISTED:]:
                notify(f"and {len(unlisted)} more ports")
            if copy_path:
                notify(f"control it with: bessd run -c {copy_path}")
            length = (
                f"plays the recording for {recording.duration_s:g} s, then " if recording else ""
            )
            notify(f"the grid {length}stays at nominal; Ctrl-C stops")
            gc.freeze()  # or a full collection would hold up every device's replies
            await asyncio.wait([simulated.running])

    writers = simulated.simulation.writers
    with ExitStack() as stack:
        if writes_path:
            rows = csv.writer(stack.enter_context(writes_path.open("w", buffering=1, newline="")))
            rows.writerow(SetPointWrite._fields)
            writers.listeners.append(rows.writerow)
        asyncio.run(until_stopped())
    plant = simulated.simulation.plant
    print(f"discharged {plant.discharged_kwh:.3f} kWh, charged {plant.charged_kwh:.3f} kWh")
    print(f"zeroed set-points: {plant.zeroed}")
    if writers.gaps_s:
        print(f"changes of writer: {writers}")
    for unit in plant.units if plant.units[1:] else ():
        print(
            f"{printable(unit.settings.name)}: discharged {unit.discharged_kwh:.3f} kWh, "
            f"charged {unit.charged_kwh:.3f} kWh, zeroed {unit.zeroed}"
        )
