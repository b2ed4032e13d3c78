"""The random runs of the plant's rules, recorded and read back."""

import math
from collections import Counter
from itertools import groupby, pairwise

import pytest
from pytest import approx

from bessd.analysis.explain.document import explanation
from bessd.analysis.explain.text import as_text
from bessd.analysis.statement import read_statement
from bessd.analysis.times import TimeZone
from bessd.control.cycle import Cycle
from bessd.records.names import service_names
from bessd.records.site_archive import SiteArchive
from tests.rules.draw import EPOCH_S, draw
from tests.rules.grid_code import with_grid_code
from tests.rules.run import run


@pytest.mark.parametrize("seed", [0, 1, 2, 13, 31])
def test_what_was_decided_is_what_is_settled_and_explained(tmp_path, seed):
    records, zone = run(with_grid_code(draw(seed))), TimeZone()
    available_s, edges, before = Counter(), Counter(), {}
    steps_s = {a.time_s: b.time_s - a.time_s for a, b in pairwise(records)}
    for site, own in groupby(records, lambda record: record.site):
        archive, period_s = SiteArchive(site, tmp_path, math.inf), site.control.period_s
        for record in own:
            now = record.decision
            archive.append([Cycle(EPOCH_S + record.time_s, record.time_s, now, 0, 0, period_s)])
            step_s = steps_s.get(record.time_s, period_s)
            stood_s = step_s if step_s <= period_s + 0.5 else period_s
            each = zip(service_names(site), now.plan.services, now.unavailable, strict=True)
            for name, service, lost in each:
                available_s[name] += stood_s * bool(service.capacity_kw and not lost)
                # A block's edge lies between two cycles.
                edges[name] += max(period_s, stood_s) * (service.capacity_kw != before.get(name))
                before[name] = service.capacity_kw
        archive.close()

    for totals in read_statement([tmp_path], end_s=EPOCH_S + records[-1].time_s + 1).services():
        if (name := totals.first.service) != "plant":
            found_s = totals.seconds - totals.lost_s
            assert found_s == approx(available_s.pop(name), abs=edges[name] + 0.01)
    assert not any(available_s.values())
    for record in records[::20]:
        found = explanation([tmp_path], EPOCH_S + record.time_s + 0.001, zone, pytest.fail)
        limits = [stage.cause and stage.cause.limit for stage in record.decision.stages]
        assert [stage["limit"] for stage in found["stages"]] == limits
        assert [unit["state"] for unit in found["units"]] == [
            u.state for u in record.decision.units
        ]
        text = as_text(found, zone)
        assert all(stage["cause"] in text for stage in found["stages"] if stage["limit"])
