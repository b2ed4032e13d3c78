"""The example sites with a grid code: their acceptance tests, a real event, and a real daemon."""

import json
import math
import signal

import numpy as np
import pandas as pd
import pytest
import yaml
from pytest import approx

from bessd.config.site import load_site
from bessd.control.plant.commands import Quantity, order
from bessd_sim.closed_loop import FOR_EVER_S, ClosedLoop
from bessd_sim.servers.local_copy import local_copy
from tests.processes import Station, wait_for
from tests.scada.control_centre import ControlCentre
from tests.study.commands import sim
from tests.support import ROOT, real_data

pytestmark = pytest.mark.system

GERMANY, BRITAIN = (ROOT / f"config/sites/grid-code-{name}.yaml" for name in ("germany", "britain"))
Q_SET, EXPORT_PCT, Q_MODE, FEEDBACK = 2002, 2006, 2008, 1000


def records_in(folder):
    paths = sorted(folder.glob("2*.csv*"))
    return pd.concat([pd.read_csv(path, skiprows=1) for path in paths], ignore_index=True)


def test_the_german_site_passes_every_acceptance_test(tmp_path):
    data = yaml.safe_load(GERMANY.read_text())
    data["control"]["period_ms"] = 250  # to save time
    (path := tmp_path / "site.yaml").write_text(yaml.safe_dump(data))
    done = sim("prequalify", "-c", path, "--product", "grid_code", "--json", "-o", tmp_path)
    products = json.loads(done.out)["products"]
    passed = {p["kind"]: [t["passed"] for t in p["tests"]] for p in products}
    counts = {"lfsm_o": 6, "lfsm_u": 6, "ramps": 5, "limits": 2, "reactive_modes": 6}
    assert passed == {kind: [True] * n for kind, n in (counts | {"ride_through": 6}).items()}
    assert done.status == 0 and (tmp_path / "report.html").read_text().count("<img") == 31


def test_the_german_site_sells_fcr_and_afrr_under_a_limit_and_q_of_u():
    loop = ClosedLoop(load_site(GERMANY))

    def at_meter(seconds, frequency_hz, afrr_kw):
        loop.order_afrr(afrr_kw)
        for _ in range(10 * seconds):
            loop.cycle(frequency_hz, 1.02)
        return loop.plant.at_connection

    loop.submit(order(Quantity.EXPORT_LIMIT, 6000, FOR_EVER_S))
    q_kvar = -0.33 * 10_000 * 0.02 / 0.04
    assert at_meter(20, 50, 0) == approx(q_kvar * 1j, abs=30)
    assert at_meter(3, 49.9, 2000) == approx(1500 + 2000 + q_kvar * 1j, abs=60)
    assert at_meter(3, 50.2, -3000) == approx(-3000 - 3000 + q_kvar * 1j, abs=120)
    at_meter(10, 50, 0)
    loop.submit(order(Quantity.EXPORT_LIMIT, 3000, FOR_EVER_S))
    limited = at_meter(60, 49.8, 3000)
    assert 2800 < limited.real <= 3000 and limited.imag == approx(q_kvar, abs=30)
    assert loop.zeroed_cycles == 0


def test_the_british_site_serves_through_the_power_cut_of_august_2019(tmp_path):
    recording, folder = real_data("frequency/gb-2019-08-09.csv"), tmp_path / "records"
    figures = json.loads(sim("replay", "-c", BRITAIN, recording, "--json", "--records", folder).out)
    assert figures["zeroed_cycles"] == 0 and figures["frequency_min_hz"] < 48.9
    rows = records_in(folder)
    assert set(rows.state[20:]) == {"serving"} and rows.faults[20:].isna().all()
    # Below 49.5 Hz, DC and DR give all their 7 MW. A droop of 10 % on 10 MW is 2 MW/Hz.
    low = rows[rows.frequency_hz < 49.5]
    lfsm_kw = 2000 * (49.5 - low.frequency_hz.to_numpy())
    assert len(low) > 1000 and low.lfsm_kw.to_numpy() == approx(lfsm_kw, abs=1)
    assert low.p_meter_kw.to_numpy()[50:] == approx(7000 + lfsm_kw[50:], abs=200)


def test_an_iec104_client_changes_the_reactive_mode_with_no_step(tmp_path):
    station = Station(tmp_path)
    station.path.unlink()
    site = local_copy(GERMANY, station.path)
    station.changes["http.listen"] = str(site.http.listen)
    try:
        station.simulator("grid_voltage=1.02")
        daemon = station.daemon()
        with ControlCentre(site.scada.iec104.listen.port) as dso:

            def settles_at(q_kvar):
                wait_for(lambda: abs((dso.shown(1002) or math.inf) - q_kvar) < 100)

            assert dso.send(EXPORT_PCT, 60.0) and dso.send(Q_SET, 2000.0)
            settles_at(-1650)  # Q(U), which the set-point does not add to
            for mode, q_kvar in ((0, 2000), (1, -1650)):
                assert dso.send(Q_MODE, float(mode))
                wait_for(lambda mode=mode: dso.shown(Q_MODE + FEEDBACK) == mode)
                settles_at(q_kvar)
        daemon.send_signal(signal.SIGTERM)
        assert daemon.wait(60) == 0
    finally:
        station.close()

    rows = records_in(tmp_path / "state")
    modes = rows.reactive_mode.dropna()
    assert list(modes[modes != modes.shift()]) == ["q_of_u", "fixed", "q_of_u"]
    # No cycle moves Q further than a lag of 5 s to 90 % moves it across the whole gap.
    serving = (rows.state == "serving").to_numpy()
    step_kvar, dt_s = abs(np.diff(rows.q_set_kvar)), np.diff(rows.monotonic_s)
    beyond_kvar = step_kvar - (2000 + 1650) * (1 - 0.1 ** (dt_s / 5))
    assert beyond_kvar[serving[1:] & serving[:-1]].max() < 50
