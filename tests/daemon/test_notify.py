import asyncio
import socket

from bessd.daemon.notify import Notifier
from tests.simulated_run import running
from tests.support import Overlaid, on_fake_clock


def test_only_completed_cycles_feed_the_watchdog_and_the_status_names_the_fault(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)  # the path of a socket has to be short
    monkeypatch.setenv("NOTIFY_SOCKET", "./notify")
    monkeypatch.setenv("WATCHDOG_USEC", "4000000")

    def shown():
        lines = []
        try:
            while True:
                lines += systemd.recv(4096, socket.MSG_DONTWAIT).decode().split("\n")
        except BlockingIOError:
            return lines

    async def run():
        async with running(["bms_alarm@3"], observers=[Notifier().observe]) as sim:
            await sim.run_until(2.9)
            lines = shown()
            assert (lines.count("READY=1"), lines.count("WATCHDOG=1")) == (1, 3)
            assert "STATUS=serving" in lines
            await sim.run_until(3.5)
            assert "STATUS=faulted: battery_fault" in shown()

            released = asyncio.Event()
            sim.loop.equipment = Overlaid(sim.loop.equipment, poll=lambda _: released.wait())
            await sim.run_until(9)
            assert shown() == []
            released.set()

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("./notify")
        on_fake_clock(run())
