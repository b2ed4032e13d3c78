"""The Modbus link, against a server that answers with whatever bytes the test likes."""

import asyncio
import gc
import struct
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bessd.config.links import Modbus
from bessd.devices.errors import DeviceError, Refused
from bessd.devices.modbus.link import Link
from tests.support import on_fake_clock


def honest(request):
    """Each register holds its own address, so a reply to another request shows."""
    function, address, count = struct.unpack(">BHH", request[7:12])
    body = request[7:12]
    if function == 3:
        body = struct.pack(f">BB{count}H", 3, 2 * count, *range(address, address + count))
    return request[:4] + struct.pack(">HB", len(body) + 1, request[6]) + body


def converse(spoil, talk):
    """`spoil` changes the first reply. The rest are honest."""
    spoilers = [spoil]

    async def serve(reader, writer):
        while request := await reader.read(300):
            reply = honest(request)
            if spoilers:
                reply = spoilers.pop()(reply)
                reply = await reply if asyncio.iscoroutine(reply) else reply
            writer.write(reply)
        writer.close()

    async def run():
        asyncio.get_running_loop().set_exception_handler(lambda *_: None)
        async with await asyncio.start_server(serve, "127.0.0.1", 5020):
            link = Link(Modbus(host="127.0.0.1", port=5020))
            try:
                return await talk(link)
            finally:
                link.close()
                await asyncio.sleep(1)

    return on_fake_clock(run())


async def three_reads(link):
    results = []
    for address in (100, 200, 300):
        try:
            results.append(await link.read(1, 3, address, 4))
        except DeviceError:
            results.append(None)
    return results


def cut(length):
    return lambda reply: reply[:length]


def overwritten(changes):
    return lambda reply: bytes(dict(changes).get(i, byte) for i, byte in enumerate(reply))


def wrapped(pair):
    return lambda reply: pair[0] + reply + pair[1]


@settings(max_examples=250)
@given(
    st.one_of(
        st.integers(0, 16).map(cut),
        # The registers' own bytes are left alone: Modbus TCP has no checksum that would show that.
        st.lists(st.tuples(st.integers(0, 8), st.integers(0, 255)), min_size=1).map(overwritten),
        st.tuples(st.binary(max_size=12), st.binary(max_size=3000)).map(wrapped),
        st.binary(max_size=300).map(lambda noise: lambda _: noise),
    )
)
def test_a_bad_reply_gives_an_error_or_the_truth_and_the_link_gets_back_in_step(spoil):
    first, second, third = converse(spoil, three_reads)
    assert first in (None, [100, 101, 102, 103])
    assert second in (None, [200, 201, 202, 203])
    assert third == [300, 301, 302, 303]


def test_what_is_kept_of_a_flood_is_bounded():
    """pymodbus holds on to its last 20 reads, for its log. Here each has 64 kB at most."""
    flood = b"\x00\x01\x00\x00\xff\xff\x01\x03" * 8192

    async def talk(link):
        results = await three_reads(link)
        gc.collect()
        clients = [tracemalloc.Filter(True, f"*/{name}/*") for name in ("pymodbus", "bessd")]
        traces = tracemalloc.take_snapshot().filter_traces(clients).traces
        return results, sum(trace.size for trace in traces)

    tracemalloc.start()
    try:
        results, kept_bytes = converse(lambda _: flood * 50, talk)
    finally:
        tracemalloc.stop()
    assert results[-1] == [300, 301, 302, 303]
    assert kept_bytes < 22 * len(flood)


def test_a_late_reply_is_never_taken_for_the_next_one():
    async def late(reply):
        await asyncio.sleep(0.3)
        return bytes(2) + reply[2:]  # pymodbus takes transaction id 0 for any request

    assert converse(late, three_reads) == [None, [200, 201, 202, 203], [300, 301, 302, 303]]


@pytest.mark.parametrize(("function", "byte"), [(6, 9), (6, 11), (16, 9), (16, 11)])
def test_a_write_echoed_with_another_address_value_or_count_has_failed(function, byte):
    with pytest.raises(DeviceError, match="does not match"):
        converse(overwritten([(byte, 99)]), lambda link: link.write(1, function, 10, [7]))


def test_an_exception_reply_is_raised_with_its_meaning():
    with pytest.raises(Refused, match="4 registers at 100 was refused: illegal address"):
        converse(lambda r: r[:4] + b"\x00\x03\x01\x83\x02", lambda link: link.read(1, 3, 100, 4))


def test_a_request_in_flight_can_be_cancelled():
    async def talk(link):
        task = asyncio.create_task(link.read(1, 3, 100, 4))
        await asyncio.sleep(0.1)
        task.cancel()
        await asyncio.wait([task])
        return task.cancelled()

    assert converse(cut(0), talk)
