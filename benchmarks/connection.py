"""How well the example plant follows its request at the meter, and keeps an export limit there.

These are simulated seconds, so the figures are the same on any machine.
"""

from collections.abc import Iterator

from benchmarks.grid import an_hour, history
from benchmarks.result import Result
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.replays.direct import replay
from tests.study.solar import DAYLIGHT_S, metered_plant, solar_field

SLOWEST_METER = scenario_from(["meter_refresh_s=1", "meter_delay_s=0.5"])
SOLAR_KW, LIMIT_KW = 3000, 2500


def following() -> Iterator[Result]:
    hour, name = an_hour()
    for regulate, how, at_most in ((False, "open loop", None), (True, "regulated", 0.5)):
        site = metered_plant(regulate=regulate)
        figures = replay(site, hour, scenario=SLOWEST_METER).figures()
        for axis, key in (("P", "error_rms_kw"), ("Q", "error_rms_kvar")):
            error_pct = 100 * figures["connection"][key] / site.rating_kva
            what = f"{name}, {how}: {axis} at the meter is off the request, RMS where feasible"
            yield Result(what, error_pct, "% of the rating", at_most=at_most)
        yield Result(f"{name}, {how}: a unit zeroed", figures["zeroed_cycles"], "cycles", at_most=0)


def solar_day() -> Iterator[Result]:
    site = metered_plant(export_limit_kw=LIMIT_KW, defend_limits=True)
    day, _ = history(6, 6 + DAYLIGHT_S // 3600)
    figures = replay(site, day, 30, SLOWEST_METER, others=[solar_field(SOLAR_KW)]).figures()
    past = figures["connection"]["excursions"]["export"]
    what = f"{SOLAR_KW} kW of solar behind a limit of {LIMIT_KW} kW, from sunrise to sunset"
    yield Result(f"{what}: the longest excursion", past["longest_s"], "s", at_most=5)
    yield Result(f"  {past['count']} excursions, in all", past["seconds"], "s")
    yield Result("  the highest, beyond the limit", past["worst_kw"], "kW")
    yield Result("  the limit bound the plant for", figures["limits"]["export"]["seconds"], "s")
    yield Result("  out of service", figures["out_of_service_s"], "s")


def run() -> Iterator[Result]:
    yield from following()
    yield from solar_day()
