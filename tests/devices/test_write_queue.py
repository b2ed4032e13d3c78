import pytest

from bessd.control.unit.writes import Write
from bessd.devices.drivers.write_queue import WriteQueue

P, Q = Write("p_kw", 100.0), Write("q_kvar", 0.0)


@pytest.mark.parametrize(("quick", "expected"), [(True, P), (False, None)])
def test_a_late_poll_costs_an_unchanged_p_its_write_only_on_a_slow_link(quick, expected):
    queue = WriteQueue(step_kw=7.2)
    queue.put([P, Q], 0.0, behind=False)
    assert [queue.take(0.0, 0), queue.take(0.0, 1)] == [P, Q]
    queue.put([P, Q], 0.1, behind=True, quick=quick)
    assert [queue.take(0.1, 0), queue.take(0.1, 0)] == [expected, None]
