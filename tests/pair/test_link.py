"""The link between the nodes, on real loopback sockets."""

import asyncio
import hmac
import time
from contextlib import asynccontextmanager, closing

import pytest

from bessd.config.links import Address
from bessd.daemon.pair import link
from bessd.daemon.pair.link import GREETING, PairLink, frame
from bessd.daemon.pair.partner import NodeReport, Partner, encode
from tests.support import free_port

KEY = b"k" * 32


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


def loopback():
    return Address("127.0.0.1", free_port())


@asynccontextmanager
async def node(listen, peer, key=KEY):
    got = []
    with closing(made := PairLink(listen, peer, key, got.append)):
        made.got = got
        made.open()
        yield made


@asynccontextmanager
async def dialled(play):
    """A node whose partner sends what `play` makes of the session's key."""

    async def serve(reader, writer):
        with closing(writer):
            writer.write(GREETING + (ours := bytes(32)))
            theirs = (await reader.readexactly(64))[:32]
            writer.write(play(hmac.digest(KEY, b"session" + ours + theirs, "sha256")))
            await reader.read()

    async with await asyncio.start_server(serve, "127.0.0.1") as server:
        peer = Address(*server.sockets[0].getsockname())
        async with node(loopback(), peer) as made:
            yield made


def test_messages_arrive_whole_and_in_order_also_after_a_restart():
    async def run():
        one, other, messages = loopback(), loopback(), [b"a", b"", bytes(range(256)) * 1000]
        async with node(one, other) as sender:
            for _ in range(2):
                before = sender._writer
                async with node(other, one) as receiver:
                    await until(lambda before=before: sender._writer is not before)
                    for message in messages:
                        sender.send(message)
                    await until(lambda receiver=receiver: receiver.got == messages)

    asyncio.run(run())


def test_a_node_with_another_key_gets_nothing():
    async def run():
        one, other = loopback(), loopback()
        async with node(one, other) as ours, node(other, one, b"x" * 32) as theirs:
            await until(lambda: "another key" in ours.problem and "another key" in theirs.problem)
            assert not (ours.ready or theirs.ready)

    asyncio.run(run())


def flipped(data, index):
    return data[:index] + bytes([data[index] ^ 1]) + data[index + 1 :]


@pytest.mark.parametrize(
    "second",
    [
        lambda key: frame(key, 0, b"first"),
        lambda key: frame(key, 2, b"third"),
        lambda key: frame(hmac.digest(KEY, b"session" + bytes(64), "sha256"), 1, b"second"),
        lambda key: flipped(frame(key, 1, b"second"), 0),
        lambda key: flipped(frame(key, 1, b"second"), 38),
    ],
    ids=["repeated", "after a gap", "of another session", "another length", "another text"],
)
def test_a_frame_that_is_not_authentic_is_dropped(second):
    async def run():
        async with dialled(lambda key: frame(key, 0, b"first") + second(key)) as ours:
            await until(lambda: "not authenticated" in ours.problem)
            assert set(ours.got) == {b"first"}

    asyncio.run(run())


def test_a_recorded_greeting_does_not_open_a_session():
    async def run():
        async with node(listen := loopback(), loopback()) as ours:
            await asyncio.sleep(0)
            reader, first = await asyncio.open_connection(*listen)
            nonce = (await reader.readexactly(len(GREETING) + 32))[-32:]
            greeting = bytes(32) + hmac.digest(KEY, b"dialler" + nonce + bytes(32), "sha256")
            first.write(greeting)
            await until(lambda: ours.ready)
            _, second = await asyncio.open_connection(*listen)
            with closing(first), closing(second):
                second.write(greeting)
                await until(lambda: ours.problem)
                ours.send(b"still for the first")
                assert b"still for the first" in await reader.readexactly(4 + 32 + 19)

    asyncio.run(run())


def test_a_flood_with_the_key_is_read_slowly():
    async def run():
        began_s = time.monotonic()
        async with dialled(lambda key: b"".join(frame(key, n, b"x") for n in range(2000))) as ours:
            await until(lambda: len(ours.got) > 30)
            assert len(ours.got) <= 1 + 50 * (0.5 + time.monotonic() - began_s)

    asyncio.run(run())


def test_a_message_beyond_the_limit_is_refused_by_its_length(monkeypatch):
    monkeypatch.setattr(link, "MAX_MESSAGE_BYTES", 10)

    async def run():
        async with dialled(lambda key: frame(key, 0, bytes(11))[:36]) as ours:
            await until(lambda: "more than 10 bytes" in ours.problem)

    asyncio.run(run())


def test_a_partner_that_does_not_read_costs_one_message_of_memory():
    async def run():
        async with node(listen := loopback(), loopback()) as ours:
            await asyncio.sleep(0)
            reader, writer = await asyncio.open_connection(*listen)
            nonce = (await reader.readexactly(len(GREETING) + 32))[-32:]
            with closing(writer):
                writer.write(bytes(32) + hmac.digest(KEY, b"dialler" + nonce + bytes(32), "sha256"))
                await until(lambda: ours.ready)
                for _ in range(200):
                    ours.send(bytes(1_000_000))
                assert not ours.ready
                assert ours._writer.transport.get_write_buffer_size() < 1_000_100

    asyncio.run(run())


def report(**fields):
    return encode(NodeReport(**{"node": "b", "preferred": False, "sent_s": 5.0} | fields))


@pytest.mark.parametrize(
    ("message", "problem"),
    [
        (report(node="a"), "leads back to this node"),
        (report(protocol=2), "protocol 2"),
        (report(sent_s=float("nan")), "cannot be read"),
        (report(release="x" * 1000), "cannot be read"),
        (b"\x91" * 100_000, "cannot be read"),
        (b"", "cannot be read"),
    ],
    ids=["reflected", "a later protocol", "no number", "too long", "nested", "empty"],
)
def test_a_report_of_no_use_is_no_sign_of_life(message, problem):
    partner = Partner("a", 0.0)
    assert partner.hear(message, 9.0) is None
    assert partner.heard_s == 0
    assert problem in partner.problem


def test_a_report_that_was_held_up_does_not_pass_for_new():
    partner = Partner("a", 0.0)
    partner.hear(report(sent_s=5.0), 100.0)
    partner.hear(report(sent_s=6.0, echo_node="an earlier process", echo_s=100.0), 104.0)
    assert partner.by_own_clock(6.0) == pytest.approx(101.0, abs=0.01)
    assert partner.answered_s < 0
    assert partner.hear(report(sent_s=5.5), 105.0) is None
