"""Huawei systems, a BYD container and SunSpec units serve FCR on the real daemon."""

import asyncio
import json
import signal
import time

import pandas as pd
import pytest
from pytest import approx

from bessd.monitoring.logs import silence_pymodbus
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.servers.local_copy import local_copy
from bessd_sim.servers.site import SimulatedSite
from tests.processes import command, station, wait_for
from tests.support import ROOT
from tests.web.live import event_loop_in_a_thread

pytestmark = pytest.mark.system

# FCR is 2400 kW at 200 mHz. The SunSpec units alone have 2000 kVA, and so do the Huawei systems.
LIMIT_KW = 2200
STEPS = [(49.9, 1200), (49.8, 0.97 * LIMIT_KW), (50.2, -2400)]
NEAR_KW, STEADY_SAMPLES = 60, 100


async def watch(simulation, samples):
    while True:
        simulation.catch_up()
        samples.append(simulation.plant.at_connection.real)
        await asyncio.sleep(0.02)


def test_a_mixed_plant_serves_fcr_under_an_export_limit(tmp_path):
    silence_pymodbus()
    with station(tmp_path) as site, event_loop_in_a_thread() as event_loop:
        site.path, samples = tmp_path / "large.yaml", []
        changes = {"connection": {"export_limit_kw": LIMIT_KW}}
        settings = local_copy(ROOT / "config/sites/large.yaml", site.path, changes)
        site.changes["http.listen"] = str(settings.http.listen)
        simulated = SimulatedSite(settings)
        simulation = simulated.simulation

        def on_plant(coroutine):
            return asyncio.run_coroutine_threadsafe(coroutine, event_loop).result(60)

        async def play(*faults):
            simulation.play(None, scenario_from(faults))

        def holds(p_kw):
            wait_for(lambda: all(abs(x - p_kw) < NEAR_KW for x in samples[-STEADY_SAMPLES:]))

        def status():
            return json.loads(command("bessd", "status", "-c", site.path, "--json").stdout)

        def all_serve():
            return {unit["state"] for unit in status()["units"]} == {"serving"}

        on_plant(simulated.__aenter__())
        watching = asyncio.run_coroutine_threadsafe(watch(simulation, samples), event_loop)
        try:
            on_plant(play("grid_frequency=50"))
            daemon = site.daemon()
            site.wait_until("state:serving")
            wait_for(all_serve)
            for frequency_hz, p_kw in STEPS:
                on_plant(play(f"grid_frequency={frequency_hz}"))
                holds(p_kw)

            # A published limit falls, and the other units make up for it.
            on_plant(play("grid_frequency=50.2", "huawei-1:bms_power_limit=100"))
            wait_for(lambda: -100 <= simulation.plant.units[0].p_kw <= 0)
            time.sleep(1)
            holds(-2400)
            units = {unit["name"]: unit for unit in status()["units"]}

            daemon.send_signal(signal.SIGTERM)
            assert daemon.wait(60) == 0
            wait_for(lambda: all(abs(unit.p_kw) < 0.1 for unit in simulation.plant.units))
        finally:
            watching.cancel()
            on_plant(simulated.__aexit__())

    assert max(samples) <= 1.02 * LIMIT_KW and not simulation.plant.zeroed
    assert all(unit.discharged_kwh + unit.charged_kwh > 0 for unit in simulation.plant.units[:2])
    assert units["huawei-1"]["can_charge_kw"] == approx(99, abs=0.1)
    for name, measured in (("huawei-1", ()), ("byd", ("v_ac_v",)), ("sunspec-1", None)):
        columns = ("v_ac_v", "v_dc_v", "i_dc_a")
        (path,) = (tmp_path / "state").rglob(f"units/{name}/*.csv")
        rows = pd.read_csv(path, comment="#")
        for column in columns:
            expected = measured is None or column in measured
            assert (units[name][column] is not None) == rows[column].notna().any() == expected
