"""One class, unchanged, in a sweep, a prequalification and the real daemon."""

import json
import sys

import pytest
from pytest import approx

from bessd_sim.cli import main
from bessd_sim.model import ModelErrors
from bessd_sim.model.connection_settings import ConnectionSettings
from bessd_sim.prequalify.product_simulation import ProductSimulation
from tests.api.test_own_service import DROOP, own
from tests.processes import events
from tests.support import ROOT, make_site, write_site
from tests.web.live import live_site
from tests.web.test_advice import Operator


def printed(monkeypatch, capsys, *words):
    monkeypatch.setattr(sys, "argv", ["bessd-sim", *map(str, words), "--json"])
    with pytest.raises(SystemExit):
        main()
    return json.loads(capsys.readouterr().out)


def test_a_sweep_varies_its_options(tmp_path, monkeypatch, capsys):
    site = write_site(tmp_path, {"services": [own("Echo", p_kw=1)], "control.method": "optimizer"})
    (path := tmp_path / "grid.csv").write_text("seconds,hz\n0,50\n18,50.001\n36,50\n")
    vary = "--vary", "services[0].options.p_kw=100,300"
    found = printed(monkeypatch, capsys, "sweep", "-c", site, path, *vary, "--workers", 1)
    assert [each["tde_kwh"] for each in found["runs"]] == approx([1, 3], rel=0.02)


@pytest.mark.parametrize(("p_kw", "passes"), [(0, True), (50, False)])
@pytest.mark.long
def test_a_prequalification_counts_its_power(p_kw, passes):
    site = make_site(
        {"services": [{"kind": "ffr", "capacity_kw": 100}, own("Opposing", p_kw=p_kw)]}
    )
    simulation = ProductSimulation(site, site.services[0], [ModelErrors()], ConnectionSettings())
    product = simulation.product(100)
    criteria = simulation.run(product, "step").criteria
    assert all(each.passed for each in criteria) == passes


def test_the_daemon_runs_it_warns_of_its_error_and_takes_it_back(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=":")
    with live_site(tmp_path, {"services": [own("Fragile"), DROOP]}) as live:
        operator = Operator(live, monkeypatch)
        operator.until(lambda now: now.converter.p_kw == approx(70, abs=1))
        live.play("grid_frequency=49.8")
        now = operator.until(lambda now: now.faults and now.converter.p_kw == approx(200, abs=1))
        assert "switched off: ValueError: too low at laws.py" in now.verdict.detail
        assert any(each["event"] == "user's service" for each in events(live.process))
        live.play()
        operator.until(lambda now: now.grid.frequency_hz == approx(50, abs=0.01))
        assert operator.follow(now.faults[0].remedy) == [0]
        operator.until(lambda now: not now.warnings and now.converter.p_kw == approx(70, abs=1))
