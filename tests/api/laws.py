"""Services as users might write them."""

import sys
import time

import bessd


class Echo(bessd.Service):
    seen = []  # noqa: RUF012

    def __init__(self, p_kw=0, q_kvar=0):
        self.response, self.state = (p_kw, q_kvar), {"calls": 0}

    def respond(self, now):
        self.seen.append(now)
        self.state["calls"] += 1
        return self.response


class Counting(bessd.Service):
    def __init__(self):
        self.state, self.kw_of = 0, lambda count: count / 100  # pickle cannot hold this

    def respond(self, now):
        self.state += 1
        return self.kw_of(self.state), 0


class Failing(bessd.Service):
    def __init__(self, how):
        self.how, self.calls = how, 0
        if how == "constructor":
            raise OSError("no licence")

    def respond(self, now):
        self.calls += 1
        if self.calls < 3:
            return 50, 0
        if self.how == "exit":
            sys.exit("bye")
        results = {"nan": (float("nan"), 0), "one": 5.0, "text": ("5", "0"), "huge": (10**400, 0)}
        return results[self.how]


class Fragile(bessd.Service):
    def respond(self, now):
        if now.frequency_hz < 49.9:
            raise ValueError("too low")
        return 70, 0


class Opposing(Echo):
    def respond(self, now):
        return -self.response[0] * (now.p_kw > 20), 0


class Slow(bessd.Service):
    state = object()

    def respond(self, now):
        time.sleep(0.02)
        return 0, 0


class Unfinished(bessd.Service):
    pass


class Other:
    def __init__(self):
        raise AssertionError("it must not be called")
