"""protocol-1.json has the messages and a snapshot of the first release that could hand over.

Never write that file anew: each later release has to take over from it.
"""

import json
from pathlib import Path

import msgspec
import pytest

from bessd.control.plant.controller import PlantController
from bessd.daemon import succession
from bessd.daemon.checkpoint import Checkpoint
from bessd.daemon.pair.partner import Partner
from tests.support import make_site

STORED = json.loads(Path(__file__).with_name("protocol-1.json").read_text())
SITE = make_site({"control.method": "optimizer", "control.ramp_kw_per_s": 100})


def packed(name, **more):
    return msgspec.msgpack.encode(STORED[name] | {"snapshot": b"{}"} | more)


@pytest.mark.parametrize("more", [{}, {"of_a_later_release": [1]}])
def test_its_messages_are_read(more):
    report = Partner("b", 0.0).hear(packed("report", **more), 1.0)
    assert (report.role, report.state, report.witnesses) == ("active", (1, 7), 1)
    kinds = [
        type(msgspec.msgpack.decode(packed(name, **more), type=succession.SuccessionMessage))
        for name in ("asked", "upgrade", "handed_over", "outcome")
    ]
    assert kinds == list(succession.SuccessionMessage.__args__)


def test_its_snapshot_gives_the_orders_and_the_set_point():
    """It was taken 2 s into a ramp of 100 kW/s, under a dispatch and a limit."""
    checkpoint = Checkpoint(json.dumps(STORED["snapshot"]).encode(), taken_s=50.0)
    problem = checkpoint.load_into(controller := PlantController(SITE), 50.1)
    assert not problem
    assert controller.units[0].sent.p_kw == pytest.approx(200, abs=1)
    orders = controller.snapshot()["arbiter"]["orders"]
    assert {order["quantity"]: order["legs"][0][1] for order in orders} == {
        "p_set_kw": 100,
        "export_limit_kw": 450,
    }


@pytest.mark.parametrize("snapshot", [b"", b"[]", b'{"version": 2}', b"[" * 100_000])
def test_a_snapshot_that_cannot_be_used_is_a_problem_and_no_error(snapshot):
    assert Checkpoint(snapshot, 0.0).load_into(PlantController(SITE), 0.1)
