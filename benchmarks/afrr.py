"""The four-unit plant on a real aFRR signal with FCR stacked: live from c104, and replayed."""

import os
import time
from collections.abc import Iterator
from pathlib import Path

import c104
import numpy as np
import pandas as pd

from benchmarks.result import Result
from benchmarks.wire import scratch_station
from benchmarks.year import DAY_S, deviations_mhz
from bessd.analysis.reader import Recording
from bessd.analysis.reader.power import read_power
from bessd.config.site import Site
from bessd_sim.demo.run import plant_path
from bessd_sim.replays.acceptance_band import AcceptanceBand
from bessd_sim.replays.direct import replay
from bessd_sim.replays.feeds import AfrrFeed
from bessd_sim.servers.local_copy import local_copy
from tests.processes import wait_for

AFRR_KW, FCR_KW = 1500, 800
SOLD = {
    "services": [
        {"kind": "afrr", "capacity_kw": AFRR_KW},
        {"kind": "fcr_ce", "capacity_kw": FCR_KW},
    ],
    "scada": {"iec104": {"control": True}},
}
LIVE_S, EVERY_S = 300, 4
MAY_1_S = 120 * DAY_S - 3600  # into the year, whose clocks have gone forward


def live(site: Site, signal: AfrrFeed) -> Iterator[Result]:
    """The minutes in which the signal moves most, judged by what the master is told."""
    set_kw = signal.held(np.arange(float(DAY_S)), AFRR_KW)
    first = LIVE_S * int(np.ptp(set_kw.reshape(-1, LIVE_S), axis=1).argmax())
    set_kw = set_kw[first : first + LIVE_S : EVERY_S].repeat(EVERY_S)
    client = c104.Client(command_timeout_ms=10_000)
    link = client.add_connection("127.0.0.1", site.scada.iec104.listen.port, c104.Init.MUTED)
    remote = link.add_station(common_address=1)
    p_kw, frequency = (remote.add_point(n, c104.Type.M_ME_NC_1) for n in (1001, 1004))
    order, seen, refused = remote.add_point(2005, c104.Type.C_SE_NC_1), [], 0
    client.start()
    wait_for(lambda: link.is_connected and link.unmute())
    wait_for(lambda: frequency.value)
    began_s = time.monotonic()
    for second, asked_kw in enumerate(set_kw.tolist()):
        if not second % EVERY_S:
            order.value = asked_kw
            refused += not order.transmit(cause=c104.Cot.ACTIVATION)
        time.sleep(max(began_s + second + 0.9 - time.monotonic(), 0))
        seen.append((p_kw.value, frequency.value))
        time.sleep(max(began_s + second + 1 - time.monotonic(), 0))
    client.stop()
    total_kw, seen_hz = np.array(seen).T
    fcr_kw = FCR_KW * ((50 - seen_hz) / 0.2).clip(-1, 1) * (abs(50 - seen_hz) > 0.01)
    judged = AcceptanceBand(AFRR_KW).judge(set_kw, total_kw - fcr_kw)
    what = f"Live, {min(set_kw):.0f} to {max(set_kw):.0f} kW, FCR up to {max(abs(fcr_kw)):.0f} kW"
    yield Result(f"{what}: shortfall", judged.counted.sum(), "s", at_most=0)
    yield Result("  outside the band at all", judged.outside.sum(), "s")
    yield Result("  commands refused", refused, "", at_most=0)


def run() -> Iterator[Result]:
    path = Path(os.environ.get("BESSD_TEST_DATA", ""), "afrr", "de-2025-05-01.csv")
    if not path.is_file():
        print(f"  skipped: set BESSD_TEST_DATA to a folder that holds afrr/{path.name}")
        return
    log = read_power(path, "afrr", notify=lambda notice: None)
    signal = AfrrFeed(log.t_s, log.kw, float(abs(log.kw).max()))
    hz = 50 + deviations_mhz(122)[MAY_1_S:][: DAY_S + 1] / 1000
    with scratch_station({}) as made:
        made.path = made.folder / "local.yaml"
        site = local_copy(plant_path(), made.path, SOLD)
        made.changes["http.listen"] = str(site.http.listen)
        grid = made.folder / "grid.csv"
        pd.DataFrame({"frequency_hz": hz[: 2 * LIVE_S]}).to_csv(grid, index_label="time_s")
        made.simulator(options=["--recording", str(grid)])
        made.daemon()
        made.wait_until("state:serving")
        yield from live(site, signal)
    control = site.control.model_copy(update={"period_ms": 1000})
    day = Recording(np.arange(DAY_S + 1.0), hz)
    figures = replay(site.model_copy(update={"control": control}), day, afrr=signal).figures()
    short_s = figures["afrr"]["shortfall_s"]
    yield Result(
        "The whole day, replayed: within the band", figures["afrr"]["within_band_pct"], "%"
    )
    yield Result("  short with no limit in the way", short_s.pop("none", 0), "s", at_most=0)
    yield from (Result(f"  short at the limit {name}", s, "s") for name, s in short_s.items())
    yield Result("  lowest SoC", figures["soc_min_pct"], "%")
    yield Result("  highest SoC", figures["soc_max_pct"], "%")
    yield Result("  a unit zeroed", figures["zeroed_cycles"], "cycles", at_most=0)
