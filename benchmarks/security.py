"""What TLS costs the loop and a command, and what the audit trail costs the disk and a reader."""

import asyncio
import json
import multiprocessing
import os
import random
import socket
import ssl
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from multiprocessing.sharedctypes import Synchronized
from pathlib import Path

import aiohttp
import numpy as np
import trustme

from benchmarks.result import Result
from benchmarks.scada import TimedSite
from bessd.config.site import load_site
from bessd.control.plant.commands import Quantity
from bessd.records.audit.reader import read_trail
from tests.audit.harness import START_S, Trail
from tests.certificates import write_certificate
from tests.processes import metrics_in, station
from tests.web.live import BEARER, TOKEN

STALLED = 20
DAYS, DAY_S, EVERY_S = 10, 86400, 4


def _shake_hands(port: int, ca_file: Path, count: Synchronized) -> None:
    """As fast as the daemon answers, beside some handshakes that never end."""
    os.nice(10)  # real clients are on other machines, and take no core from the daemon
    context = ssl.create_default_context(cafile=ca_file)
    while True:
        with ExitStack() as stack, suppress(OSError):
            for _ in range(STALLED):
                stack.enter_context(socket.create_connection(("127.0.0.1", port))).send(b"\x16\x03")
            for _ in range(500):
                plain = socket.create_connection(("127.0.0.1", port))
                context.wrap_socket(plain, server_hostname="127.0.0.1").close()
                count.value += 1


async def _over_tls(folder: Path) -> list[Result]:
    (folder / "token").write_text(TOKEN)
    tls = write_certificate(folder, key_type=trustme.KeyType.RSA)
    context = ssl.create_default_context(cafile=folder / "ca.pem")
    with station(folder, {"http.token_file": "token", "http.tls": tls, "services": []}) as made:
        site, connector = load_site(made.path), aiohttp.TCPConnector(ssl=context, force_close=True)
        session = aiohttp.ClientSession(f"https://{site.http.listen}", connector=connector)

        async def metrics() -> dict[str, float]:
            with suppress(aiohttp.ClientError):
                return metrics_in(await (await session.get("/metrics")).text())
            return {}

        async def dispatch(p_kw: float) -> None:
            body = json.dumps({"steps": [{"duration_s": 60, "p_kw": p_kw}]})
            await session.post("/dispatch", data=body, headers=BEARER, raise_for_status=True)

        async with session, TimedSite(site) as served:
            made.daemon()
            while not (await metrics()).get("state:serving"):  # noqa: ASYNC110
                await asyncio.sleep(0.5)
            spawn = multiprocessing.get_context("spawn")
            count = spawn.Value("i")
            arguments = site.http.listen.port, folder / "ca.pem", count
            (clients := spawn.Process(target=_shake_hands, args=arguments)).start()
            try:
                while not count.value:  # noqa: ASYNC110
                    await asyncio.sleep(0.1)
                before, began_s = await metrics(), time.monotonic()
                delays = await served.delays(dispatch)
                after, per_s = await metrics(), count.value / (time.monotonic() - began_s)
            finally:
                clients.terminate()
                clients.join()
    cycles, missed = (after[key] - before[key] for key in ("cycles_total", "missed_cycles_total"))
    what = "A command by HTTPS, with its handshake, to the converter, p99"
    return [
        Result("Handshakes of other clients", per_s, "a second"),
        Result(what, np.percentile(delays, 99), "periods", 2),
        Result(f"Of {cycles:.0f} cycles meanwhile, missed", missed, "", 0),
    ]


def _trail(folder: Path) -> Iterator[Result]:
    """An aFRR set-point, a repeated limit and a new P set-point, each every 4 s."""
    trail, draw = Trail(folder), random.Random(0)
    for second in range(0, DAYS * DAY_S, EVERY_S):
        trail.now_s = second
        trail.set(Quantity.AFRR, round(draw.uniform(-500, 500), 1), "tso")
        trail.set(Quantity.EXPORT_LIMIT, 500.0, changes=not second)
        trail.set(Quantity.P, round(draw.uniform(-500, 500), 1), "trader")
        if not second % 300:
            trail.flush()
    size_mb = sum(path.stat().st_size for path in (folder / "audit").iterdir()) / 1e6
    yield Result("The audit trail of three commands every 4 s", size_mb / DAYS, "MB a day")
    took_s = []
    for span_s in ((START_S + 4.5 * DAY_S, START_S + 4.5 * DAY_S + 60), ()):
        began_s = time.process_time()
        assert sum(1 for _ in read_trail(folder, *span_s))
        took_s.append(time.process_time() - began_s)
    what = f"Reading one minute of it, against all {DAYS} days"
    yield Result(what, 100 * took_s[0] / took_s[1], "%")


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        yield from asyncio.run(_over_tls(Path(folder)))
    with tempfile.TemporaryDirectory() as folder:
        yield from _trail(Path(folder))
