"""Nordic FCR: the step, ramp and sine tests."""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid

from bessd_sim.prequalify.judges import nordic_energy, ratings
from bessd_sim.prequalify.judges.criteria import Criterion, Judge, Mark, ProductUnderTest, Test
from bessd_sim.prequalify.judges.nordic_rules import NOMINAL_HZ, PRODUCTS
from bessd_sim.prequalify.judges.signals import Floats, Run, SignalStep, Trace

SETTLED_S = 30.0  # the end of a hold, over which its power is averaged
SINE_HZ, LEAD_S = 0.1, 20.0
CYCLES = dict.fromkeys((10, 15, 25, 40, 50, 60, 70), 5)  # settled ones, by the period in seconds
SLOW_CYCLES = {90: 5, 150: 3, 300: 2}  # FCR-N only
LIMITED_BELOW_MIN = 120.0  # a smaller battery needs energy management
N_STEPS = (50.0, 30), (49.95, 30), (50.0, 300), (49.9, 300), (50.1, 300), (50.0, 300)
D_RAMPS = (  # Hz, seconds and Hz/s
    (49.9, 30, 0.24),
    (49.45, 4.9, 0.14),
    (49.9, 55.1, 0.09),
    (49.5, 300, 0.24),
    (49.9, 300, 0.24),
    (49.0, 60, 0.24),
    (50.0, 300, 0.24),
)


def tests(product: ProductUnderTest) -> list[Test]:
    rules, normal = PRODUCTS[product.kind], product.kind == "fcr_n"

    def target_kw(trace: Trace) -> Floats:
        return rules.share(trace.frequency_hz) * product.capacity_kw

    def test(name: str, about: str, judge: Judge, *runs: Run) -> Test:
        return Test(name, about, runs, partial(judge, product), target_kw)

    minutes = dict.fromkeys(rules.ways, rules.endurance_min)
    found = [ratings.test(product, rules.reserved, minutes, Mark.PRIMARY)]
    if normal:
        run = Run("step", tuple(SignalStep(*step) for step in N_STEPS))
        found.append(test("step", "steps to 49.9 and 50.1 Hz, held 5 min", judge_step, run))
    else:
        run = Run("ramp", tuple(SignalStep(rules.mirrored(hz), s, rate) for hz, s, rate in D_RAMPS))
        about = f"fast ramps, as far as {rules.mirrored(49.0):g} Hz"
        found.append(test("ramp", about, judge_ramp, run))
    middle_hz, cycles = NOMINAL_HZ if normal else rules.mirrored(49.7), _cycles(product)
    sines = (_sine(middle_hz, period_s, count) for period_s, count in cycles.items())
    about = f"0.1 Hz about {middle_hz:g} Hz, at periods of 10 to {max(cycles)} s"
    found.append(test("sine", about, judge_sines, *sines))
    if min(product.lasts_min[way].value for way in rules.ways) < LIMITED_BELOW_MIN:
        about = "full activation until energy management takes over, and recovery"
        found.append(test("energy", about, nordic_energy.judge, nordic_energy.run(product)))
    return found


def _cycles(product: ProductUnderTest) -> dict[int, int]:
    return CYCLES | SLOW_CYCLES if product.kind == "fcr_n" else CYCLES


def _sine(middle_hz: float, period_s: int, cycles: int) -> Run:
    def level(t_s: float) -> float:
        return middle_hz + SINE_HZ * math.sin(math.tau * t_s / period_s)

    # Settling takes whole cycles, so that the judged ones carry on without a jump.
    settling_s = math.ceil(LEAD_S / period_s) * period_s
    stages = (
        SignalStep(middle_hz, LEAD_S),
        SignalStep(level, settling_s),
        SignalStep(level, cycles * period_s),
    )
    return Run(f"sine{period_s}", stages)


def _settled_pct(product: ProductUnderTest, trace: Trace, stage: int) -> float:
    return float(product.pct(trace.p_kw[trace.stage(stage, -SETTLED_S)]).mean())


def _full(what: str, measured_pct: float) -> Criterion:
    return Criterion(what, measured_pct, "% C", Mark.PRIMARY, at_least=95, at_most=120)


def judge_step(product: ProductUnderTest, trace: Trace) -> list[Criterion]:
    before, low, high, after = (_settled_pct(product, trace, stage) for stage in range(2, 6))
    rest = (before + after) / 2
    return [
        _full("Settled response at 49.9 Hz", low - rest),
        _full("Settled response at 50.1 Hz", rest - high),
    ]


def judge_ramp(product: ProductUnderTest, trace: Trace) -> list[Criterion]:
    (way,), mark = PRODUCTS[product.kind].ways, Mark.PRIMARY
    response = way * product.pct(trace.response_kw)

    def integral_s(values_pct: Floats, from_s: float, to_s: float) -> Floats:
        t_s = np.linspace(from_s, to_s, round((to_s - from_s) * 100) + 1)
        shares = np.interp(t_s, trace.t_s, values_pct) / 100
        return np.asarray(cumulative_trapezoid(shares, t_s, initial=0))

    settled = way * (_settled_pct(product, trace, 3) - _settled_pct(product, trace, 4))
    early = trace.at(response, 697.5)
    drop = early - min(early, response[trace.between(697.5, 750)].min())
    energy_s = integral_s(response, 690, 697.5)[-1]
    excess_s = integral_s(response - min(trace.at(response, 34.4), 50), 34.4, 74.4).max()
    return [
        _full("Settled response", settled),
        Criterion("Response after 7.5 s", early, "% C", mark, at_least=86),
        Criterion("Drop from that reading", drop, "% C", mark, at_most=0),
        Criterion("Energy in the first 7.5 s", energy_s, "s x C", mark, at_least=3.2),
        Criterion("Excess energy on deactivation", excess_s, "s x C", mark, at_most=2.5),
    ]


def fit_sine(trace: Trace, values: Floats, period_s: float) -> tuple[complex, float]:
    """The phasor of the settled cycles, and the RMS of what it leaves unexplained."""
    span = trace.stage(2)
    angle = math.tau * trace.t_s[span] / period_s
    basis = np.column_stack([np.cos(angle), -np.sin(angle), np.ones_like(angle)])
    weights = np.linalg.lstsq(basis, values[span], rcond=None)[0]
    return complex(*weights[:2]), float(np.std(values[span] - basis @ weights))


def judge_sines(product: ProductUnderTest, *traces: Trace) -> list[Criterion]:
    rules, mark, periods_s = PRODUCTS[product.kind], Mark.PRIMARY, list(_cycles(product))
    gains, residuals = [], []
    for period_s, trace in zip(periods_s, traces, strict=True):
        applied, _ = fit_sine(trace, trace.frequency_hz, period_s)
        share, residual = fit_sine(trace, trace.response_kw / product.capacity_kw, period_s)
        gains.append(-share / applied * rules.band_hz)
        residuals.append(100 * residual * math.sqrt(2) / abs(share) if share else math.inf)
    gain, jw = np.array(gains), 1j * math.tau / np.array(periods_s)
    distance = clearance(gain * rules.stability_gain / (10.435 * jw + 0.5))
    grid = rules.performance_gain / (9.048 * jw + 0.5)
    used = (0.95 * abs(grid / (1 + gain * grid)) / abs(70 * jw + 1)).max()
    return [
        Criterion("Residual of the fitted sine", max(residuals), "% of it", mark, at_most=99.99),
        Criterion("Stability: distance from -1", 100 * distance, "%", mark, at_least=40.85),
        Criterion("Performance: share of the bound", 100 * used, "%", mark, at_most=99.99),
    ]


def clearance(loop: NDArray[np.complex128]) -> float:
    """How near a Nyquist curve comes to -1: negative if it passes on the left.

    The points run from the shortest period to the longest, and the curve ends at the origin.
    """
    corners = np.concatenate([[0], loop]) + 1
    points = np.linspace(corners[:-1], corners[1:], 1000).T.ravel()
    turned = np.unwrap(np.angle(points))
    return float(abs(points).min() * (1 if abs(turned).max() < math.pi else -1))
