"""The selector lets replies gather only at a large plant, and only while they keep coming."""

import selectors
import socket
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from bessd.daemon import event_loop
from bessd.daemon.event_loop import GATHER_S, GatheringSelector


@pytest.mark.parametrize(("sockets", "waits"), [(39, 0), (40, 2)])
def test_it_waits_between_replies_that_follow_each_other(monkeypatch, sockets, waits):
    slept_s = []
    clock = SimpleNamespace(monotonic=lambda: 0.0, sleep=slept_s.append)
    monkeypatch.setattr(event_loop, "time", clock)
    with ExitStack() as stack:
        selector = stack.enter_context(GatheringSelector())
        for _ in range(sockets):
            ours, theirs = map(stack.enter_context, socket.socketpair())
            selector.register(ours, selectors.EVENT_READ)
        theirs.send(b"reply")
        # The first of a burst is taken at once, and no timer is ever made late.
        for timeout_s in (1, 0, GATHER_S):
            assert len(selector.select(timeout_s)) == 1 and not slept_s
        assert len(selector.select(1)) == 1
        ours.recv(9)
        assert selector.select(0.002) == []
        assert slept_s == [GATHER_S] * waits
