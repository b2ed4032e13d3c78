"""What the audit trail says of losses and reloads."""

import pytest

from bessd.config.differences import changed_keys
from bessd.control.plant.commands import Action, Command, Quantity
from bessd.daemon.auditing import AuditPart
from bessd.records.audit.losses import LossAudit
from bessd.records.audit.reader import describe, trail_commands
from bessd_sim.closed_loop import ClosedLoop
from tests.audit.harness import START_S, Trail, scada
from tests.support import make_site, units

ON_LOSS = {"after_s": 2, "limit": "release", "export_limit_kw": 50}
DSO = {"name": "dso", "hosts": ["10.0.1.7"], "may": ["limit", "pause"], "on_loss": ON_LOSS}
TRADER = {"name": "trader", "token_file": "trader.token", "may": ["dispatch"]}
UNNAMED = {"scada.iec104": {"timeout_s": 2}}


def limits_kw(site, commands_at, observe=lambda decision: None):
    """In each cycle of 12 s."""
    loop, limits = ClosedLoop(site), []
    for tick in range(120):
        for command in commands_at(tick):
            loop.submit(command)
        decision = loop.cycle(50.0).decision
        observe(decision)
        limits.append(decision.ordered.limits.export_kw)
    return limits


@pytest.mark.parametrize(
    ("changes", "party", "story"),
    [
        (
            {"parties": [DSO]},
            "dso",
            "0 party_connected, 1 export_limit_kw, 5 party_lost, 5 order_released, "
            "5 fallback_applied, 8 party_connected, 8 fallback_ended",
        ),
        (
            UNNAMED,
            "iec104:10.0.1.7",
            "1 export_limit_kw, 1 party_connected, 5 party_lost, 5 order_released",
        ),
    ],
    ids=["named", "unnamed"],
)
def test_a_loss_is_told_and_a_replay_has_the_same_limits(tmp_path, changes, party, story):
    site, trail = make_site(changes), Trail(tmp_path)
    losses = LossAudit(trail)

    def live(tick):
        trail.now_s = tick / 10
        if tick <= 30 or tick >= 80:
            yield Command(Action.KEEP_ALIVE, "iec104", "10.0.1.7", for_s=1.0, party=party)
        if tick == 10:
            trail.set(Quantity.EXPORT_LIMIT, 300.0, party)
            yield scada(Quantity.EXPORT_LIMIT, 300.0, party)

    limits = limits_kw(site, live, lambda decision: losses.observe(site, decision))
    lines = trail.lines()
    assert ", ".join(f"{float(x['time'][17:-1]):.0f} {x['command']}" for x in lines) == story
    assert describe(lines[3]).startswith("order_released: quantity export_limit_kw, value 300,")

    timed = trail_commands(tmp_path)
    again = limits_kw(site, lambda tick: [c for s, c in timed if round((s - START_S) * 10) == tick])
    assert set(limits) > {300}
    assert sum(ours != theirs for ours, theirs in zip(limits, again, strict=True)) <= 1  # rounding


def test_only_the_node_in_control_tells_of_the_parties(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    site = make_site({"parties": [DSO]})
    part, cycle = AuditPart(trail := Trail(None)), ClosedLoop(site).cycle(50.0)
    part.prepare(site)()
    part.observe(cycle._replace(standby=True))
    trail.event("role", role="active")
    part.observe(cycle)
    part.close()
    assert [x["command"] for x in trail.lines()] == [
        "started",
        "role",
        "party_connected",
        "stopped",
    ]


@pytest.mark.parametrize(
    ("changes", "keys"),
    [
        ({}, []),
        (
            {"control.margin_pct": 2, "http.token_file": "t"},
            ["control.margin_pct", "http.token_file"],
        ),
        ({"parties": [DSO | {"may": ["limit"]}, TRADER]}, ["parties[dso].may"]),
        ({"parties": [TRADER, DSO]}, ["parties"]),
        ({"parties": []}, ["parties[dso]", "parties[trader]"]),
        ({"scada.modbus": {}}, ["scada.modbus"]),
        ({"units": units(3)}, ["units[block-3]"]),
        (
            {"units": units(2, u2={"battery": {"soc_pct": {"min": 20}}})},
            ["units[block-2].battery.soc_pct.min"],
        ),
    ],
)
def test_the_keys_that_a_reload_changes_are_named(changes, keys):
    before = {"units": units(2), "parties": [DSO, TRADER]}
    assert list(changed_keys(make_site(before), make_site(before | changes))) == keys
