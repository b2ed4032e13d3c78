"""Prequalification beyond the losses and within the limits."""

import pytest
from pytest import approx

from bessd_sim.prequalify.judges.signals import DOWN, UP
from tests.prequalify.test_sites import failures, outcome, runner_for, site_with

METER = {"meter": {"modbus": {"host": "127.0.0.1", "port": 5030}}}
FFR = {"kind": "ffr", "capacity_kw": 300}


def measured(runner, test):
    return {c.what: c.measured for c in outcome(runner, test).criteria}


def test_power_and_endurance_count_the_losses_and_the_limits():
    bare, metered, limited = (
        runner_for(site_with(FFR, connection=connection), "ffr").product(300)
        for connection in ({}, METER, METER | {"export_limit_kw": 250})
    )

    def lost_kw(p_kw):
        return 7.2 * (0.5 + (p_kw / 720) ** 2)

    for way in (UP, DOWN):
        p_kw = bare.power_kw[way].value
        assert metered.power_kw[way].value == approx(p_kw - way * lost_kw(p_kw))
        longer = 300 / (300 + way * lost_kw(300))
        assert metered.lasts_min[way].value == approx(longer * bare.lasts_min[way].value, rel=0.003)
    assert limited.power_kw[UP] == (250, "export_limit")


@pytest.mark.long
def test_the_stated_delay_is_added_to_the_response():
    site = site_with({"kind": "gb_dc", "capacity_kw": 300}, connection=METER)
    prompt, late = (
        outcome(runner_for(site, "gb_dc", f"meter_delay_s={s}"), "step-low") for s in (0, 0.6)
    )
    assert prompt.passed and not late.passed
    first_s = [next(c.measured for c in each.criteria if c.unit == "s") for each in (prompt, late)]
    assert first_s[1] - first_s[0] == approx(0.6)


def test_the_export_limit_is_tested_with_a_step_of_generation_and_a_lost_meter():
    site = site_with(FFR, connection=METER | {"export_limit_kw": 400})
    runner = runner_for(site, "export_limit")
    assert failures(outcome(runner, "step")) == failures(outcome(runner, "lost-meter")) == {}
    assert 0.2 < measured(runner, "step")["Back inside for good after"] <= 5.2
    assert 0.2 < measured(runner, "lost-meter")["Exports nothing after"] <= 3.3
    sluggish = runner_for(site, "export_limit", "p_lag_s=8")
    assert "Exports nothing after" in failures(outcome(sluggish, "lost-meter"))


def test_a_site_that_may_export_nothing_is_tested_by_what_it_charges():
    site = site_with(FFR, connection=METER | {"export_limit_kw": 0, "defend_limits": True})
    (step,) = runner_for(site, "export_limit").run([(0, "step")], keep_traces=True)
    assert step.passed and step.traces[0].p_kw.max() > 300
