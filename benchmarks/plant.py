"""Does the daemon hold its period with many units, and at what cost beyond their requests?"""

import asyncio
import json
import struct
import time
import urllib.request
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from unittest import mock

import numpy as np
from pymodbus.client import AsyncModbusTcpClient

from benchmarks.result import Result
from benchmarks.wire import SATURATED, Run, measure, scratch_station
from bessd.config.links import Address
from bessd.config.site import load_site
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.servers.local_copy import local_copy
from bessd_sim.servers.modbus import ModbusServer
from bessd_sim.servers.site import SimulatedSite, allow_many_sockets
from tests.processes import Station, metrics_in, wait_for
from tests.support import site_data, units

SECONDS = 30
OVERHEARD_S = 5
DEAD = 10

Requests = dict[Address, list[tuple[int, bytes]]]  # the unit id and the PDU, in order


@contextmanager
def plant_of(count: int, period_ms: float) -> Iterator[Station]:
    """Reference units, each device on a port of its own, with a droop to match."""
    services = [
        {key: value * count if "_per_" in key else value for key, value in service.items()}
        for service in site_data()["services"]
    ]
    changes = {"units": units(count), "services": services, "control.period_ms": period_ms}
    with scratch_station(changes) as site:
        source, site.path = site.path, site.folder / "local.yaml"
        site.changes["http.listen"] = str(local_copy(source, site.path).http.listen)
        yield site


def serving(site: Station) -> int:
    with suppress(OSError):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{site.changes['http.listen']}/status", timeout=5) as reply:
            return sum(unit["state"] == "serving" for unit in json.load(reply)["units"])
    return 0


def until_serving(site: Station, count: int) -> None:
    wait_for(lambda: time.sleep(0.2) or serving(site) == count)


def saturated(site: Station, healthy: int) -> tuple[Run, float]:
    """Run the daemon, and also say how long it took until every healthy unit was serving."""
    began_s, daemon = time.monotonic(), site.daemon()
    until_serving(site, healthy)
    start_s = time.monotonic() - began_s
    time.sleep(2)
    run = measure(site, SECONDS)
    if not run.served or serving(site) != healthy:
        raise RuntimeError("the plant did not stay in service at its limit")
    daemon.terminate()
    daemon.wait()
    return run, start_s


async def overheard(site: Station, count: int) -> tuple[Requests, int]:
    """What the daemon really asks of each device, and in how many cycles."""
    heard: dict[ModbusServer, list[tuple[int, bytes]]] = defaultdict(list)
    handle = ModbusServer.handle

    def listening(server: ModbusServer, unit: int, request: bytes) -> object:
        heard[server].append((unit, request))
        return handle(server, unit, request)

    with mock.patch.object(ModbusServer, "handle", listening):
        simulated = SimulatedSite(load_site(site.path))
    simulated.simulation.play(scenario=scenario_from(SATURATED))
    async with simulated:
        daemon = site.daemon()
        await asyncio.to_thread(until_serving, site, count)
        first = await asyncio.to_thread(site.scrape)
        heard.clear()
        await asyncio.sleep(OVERHEARD_S)
        last = await asyncio.to_thread(site.scrape)
        requests = {
            port.address: heard[port.server][:] for port in simulated.ports if heard[port.server]
        }
        daemon.terminate()
        await asyncio.to_thread(daemon.wait)
    return requests, round(metrics_in(last)["cycles_total"] - metrics_in(first)["cycles_total"])


async def _ask(client: AsyncModbusTcpClient, requests: list[tuple[int, bytes]]) -> None:
    for unit, pdu in requests:
        function, address, count = struct.unpack_from(">BHH", pdu)
        if function == 3:
            reply = await client.read_holding_registers(address, count=count, device_id=unit)
        elif function == 6:
            reply = await client.write_register(address, count, device_id=unit)
        else:
            words = list(struct.unpack_from(f">{count}H", pdu, 6))
            reply = await client.write_registers(address, words, device_id=unit)
        if reply.isError():
            raise RuntimeError(f"the simulator refused {pdu.hex()}")


async def bare_processor_ms(requests: Requests, cycles: int, period_s: float) -> float:
    """The same requests through pymodbus, all devices at once, with nothing done to the replies."""
    shares = {}
    for (host, port), asked in requests.items():
        client = AsyncModbusTcpClient(host, port=port)
        await client.connect()
        cuts = [len(asked) * cycle // cycles for cycle in range(cycles + 1)]
        shares[client] = [asked[first:last] for first, last in pairwise(cuts)]
    ticks = cycles * round(SECONDS / OVERHEARD_S / 2)
    start_s, spent_s = time.monotonic(), time.process_time()
    for tick in range(ticks):
        await asyncio.sleep(start_s + tick * period_s - time.monotonic())
        await asyncio.gather(*(_ask(client, own[tick % cycles]) for client, own in shares.items()))
    spent_s = time.process_time() - spent_s
    for client in shares:
        client.close()
    return 1000 * spent_s / ticks


def at_scale(count: int, period_ms: float) -> Iterator[Result]:
    with plant_of(count, period_ms) as site:
        requests, cycles = asyncio.run(overheard(site, count))
        site.simulator(*SATURATED)
        run, start_s = saturated(site, count)
        bare_ms = asyncio.run(bare_processor_ms(requests, cycles, period_ms / 1000))
    plant, each = f"{count} units at {period_ms:g} ms", sum(map(len, requests.values())) / cycles
    yield Result(f"{plant}: cycles completed", run.completed_pct, "%", at_least=99)
    on_time_pct = run.completed_pct * np.mean(run.cycle_ms <= period_ms)
    yield Result(f"{plant}: cycles done within their period", on_time_pct, "%", at_least=99)
    yield Result(f"{plant}: a cycle, p99", np.percentile(run.cycle_ms, 99), "ms")
    yield Result(
        f"{plant}: processor time for a cycle, {run.processor_ms:.1f} ms, against a bare pymodbus "
        f"loop with the same {each:.0f} requests, {bare_ms:.1f} ms",
        run.processor_ms / bare_ms,
        "x",
        at_most=2,
    )
    yield Result(f"{plant}: resident memory", run.resident_mb, "MB", at_most=300)
    yield Result(f"{plant}: from the start until all are serving", start_s, "s", at_most=15)


def with_dead_units(count: int, period_ms: float) -> Iterator[Result]:
    """Silent devices are the worst kind: each request runs into its timeout."""
    dead = [f"block-{n + 1}:{part}_silent" for n in range(DEAD) for part in ("converter", "bms")]
    with plant_of(count, period_ms) as site:
        site.simulator(*SATURATED, *dead)
        run, _ = saturated(site, count - DEAD)
    plant = f"{count} units at {period_ms:g} ms, {DEAD} of them dead"
    yield Result(f"{plant}: cycles completed", run.completed_pct, "%", at_least=99)
    yield Result(f"{plant}: a cycle, p99", np.percentile(run.cycle_ms, 99), "ms", at_most=period_ms)


def run() -> Iterator[Result]:
    allow_many_sockets()
    yield from at_scale(100, 100)
    yield from with_dead_units(50, 100)
    yield from at_scale(200, 500)
