"""The acceptance band against its formula, and aFRR on the simulated plant."""

import numpy as np
import pytest
from pytest import approx

from bessd.analysis.reader import Recording
from bessd.analysis.reader.power import read_power
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.prequalify.procedure import simulations_for
from bessd_sim.prequalify.runner import ProductTestRunner
from bessd_sim.replays.acceptance_band import AcceptanceBand
from bessd_sim.replays.direct import replay
from bessd_sim.replays.feeds import AfrrFeed
from tests.prequalify.test_sites import failures, outcome, site_with
from tests.study.commands import sim, write_grid
from tests.study.solar import metered_plant
from tests.support import make_site, real_data, write_site

SLOW = {"control.period_ms": 1000}


def by_the_formula(set_mw):
    s, upper, lower, bounds = [0] * 301 + list(set_mw), 0, 0, []
    for t in range(301, len(s)):
        newer, older = s[t - 31 : t + 1], s[t - 301 : t - 30]
        upper = max(max(newer), upper - max(1, abs(max(older) - max(newer))) / 270)
        lower = min(min(newer), lower + max(1, abs(min(older) - min(newer))) / 270)
        bounds.append((lower - 0.05 * abs(lower), upper + 0.05 * abs(upper)))
    return np.array(bounds).T


def test_the_band_is_the_formulas_however_the_signal_is_cut():
    set_mw = np.random.default_rng(5).uniform(-8, 8, 12).repeat(250)
    band, pieces = AcceptanceBand(capacity_kw=0), np.split(1000 * set_mw, [1, 40, 700, 701])
    judged = np.hstack([band.judge(kw, kw)[:2] for kw in pieces])
    assert judged / 1000 == approx(by_the_formula(set_mw), abs=1e-9)


def test_a_shortfall_counts_from_its_sixteenth_second_in_300():
    set_kw = np.full(1500, 2000.0)
    output_kw = set_kw.copy()
    output_kw[[*range(400, 410), *range(600, 610), *range(1000, 1015)]] = 1890
    assert np.flatnonzero(AcceptanceBand(2000).judge(set_kw, output_kw).counted).tolist() == [
        *range(605, 610)
    ]


def runner_for(*faults, signal=None, **entry):
    site = site_with({"kind": "afrr", "capacity_kw": 300} | entry, **SLOW)
    return ProductTestRunner(
        simulations_for(site, [], scenario_from(faults), afrr_signal=signal)["afrr"]
    )


def test_a_converter_that_is_too_slow_fails_the_step_and_the_band():
    signal = AfrrFeed(np.array([0.0, 10, 600]), np.array([0.0, 1, 1]), full_kw=1)
    slow, quick = runner_for("p_lag_s=150", signal=signal), runner_for(signal=signal)
    assert failures(outcome(slow, "step-up"))["Full power after"] == approx(150 * np.log(20), abs=3)
    assert failures(outcome(slow, "band")).keys() == {"Time out of the band"}
    assert failures(outcome(quick, "step-up")) == failures(outcome(quick, "band")) == {}


def test_only_the_side_that_is_sold_is_tested_at_what_is_sold():
    one_sided = runner_for(up_kw=0, down_kw=150)
    assert one_sided.cheapest_first(600) == ["ratings", "step-down"]
    (step,) = one_sided.run([(600, "step-down")], keep_traces=True)
    assert step.traces[0].response_kw.min() == approx(-300, abs=3)


def test_replay_counts_the_seconds_that_an_empty_battery_is_short(tmp_path):
    entry = {"kind": "afrr", "capacity_kw": 300, "recovery_share": 0}
    site, grid = (
        write_site(tmp_path, SLOW | {"services": [entry]}),
        write_grid(tmp_path, [50] * 601),
    )
    (tmp_path / "set.csv").write_text("t;Sollwert [MW]\n0;900\n600;900\n")
    given = "replay", "-c", site, grid, "--afrr", tmp_path / "set.csv", "--json"
    for flags, kwh in (((), 50), (("--afrr-full-kw", 1.8e6), 25)):
        full = sim(*given, "--soc", 70, *flags).json
        assert full["afrr"]["within_band_pct"] == 100
        assert full["tde_kwh"] == approx(kwh, rel=0.02)
    # The lower bound leaves zero at 31 s, clears the resolution 2 s later, and 15 s are forgiven.
    assert sum(sim(*given, "--soc", 10).json["afrr"]["shortfall_s"].values()) == approx(553, abs=2)


@pytest.mark.long
def test_the_real_signal_is_followed_with_fcr_stacked_on_it():
    log = read_power(real_data("afrr/de-2025-05-01.csv"), "afrr", notify=print)
    services = [{"kind": "afrr", "capacity_kw": 1000}, {"kind": "fcr_ce", "capacity_kw": 800}]
    sold = make_site(SLOW | {"services": services})
    site = metered_plant(regulate=True).model_copy(
        update={"services": sold.services, "control": sold.control}
    )
    t_s = np.arange(901.0)
    grid = Recording(t_s, 50 + 0.04 * np.sin(t_s / 50))
    figures = replay(site, grid, afrr=AfrrFeed(log.t_s, log.kw, 927_000)).figures()
    assert figures["afrr"]["shortfall_s"] == {} and figures["zeroed_cycles"] == 0


@pytest.mark.parametrize(
    ("flag", "cause"), [("--afrr", "no afrr service"), ("--afrr-column", "need")]
)
def test_a_signal_with_nothing_to_follow_it_is_refused(tmp_path, flag, cause):
    done = sim("replay", "-c", write_site(tmp_path), write_grid(tmp_path, [50] * 9), flag, "x")
    assert done.status == 2 and cause in done.err
