"""Plants of a few lines each, whose figures can be worked out by hand."""

from collections import deque

from bessd_sim.prequalify.judges import TESTS
from bessd_sim.prequalify.judges.criteria import ProductUnderTest, Reach
from bessd_sim.prequalify.judges.signals import DOWN, UP, TraceSample, play

C = 200.0  # kW


def product(kind, power_kw=1000.0, lasts_min=100.0, **more):
    power = dict.fromkeys((UP, DOWN), Reach(power_kw, "curve"))
    lasts = dict.fromkeys((UP, DOWN), Reach(lasts_min, "soc"))
    return ProductUnderTest(kind, C, 1000.0, 50.0, power, lasts, **more)


def clip(value, low=-1.0, high=1.0):
    return min(max(value, low), high)


def follower(share, gain=1.0, late_s=0.0):
    """Makes plants that give `gain * share(f)` of the capacity, after a pure delay."""

    def make(period_s):
        line = deque([0.0] * round(late_s / period_s))

        def respond(frequency_hz, voltage_pu):
            line.append(gain * C * share(frequency_hz))
            return TraceSample(frequency_hz, voltage_pu, line.popleft())

        return respond

    return make


def traces(tested, name, make, period_s=0.1):
    test = next(test for test in TESTS[tested.kind](tested) if test.name == name)
    return test, [play(run, tested.nominal_hz, period_s, make(period_s)) for run in test.runs]


def judged(tested, name, make=None, period_s=0.1):
    test, played = traces(tested, name, make, period_s)
    return {criterion.what: criterion for criterion in test.judge(*played)}


def failed(criteria):
    return {what for what, criterion in criteria.items() if not criterion.passed}
