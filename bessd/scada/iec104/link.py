"""hat-drivers' link layer, over a socket that access control has admitted.

Its own listener admits anyone, and answers test frames as fast as they come.
"""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from hat import aio
from hat.drivers import net
from hat.drivers.iec60870 import apci
from hat.drivers.iec60870.apci import encoder

from bessd.gil import rest
from bessd.scada.access import REQUESTS_PER_S, RateLimit

# The standard's defaults.
T1_S, T2_S, T3_S = 15, 10, 20
K_FRAMES, W_FRAMES = 12, 8

# It logs a traceback for each bad frame, at whatever rate a peer sends them.
logging.getLogger("hat").setLevel(logging.CRITICAL)


def link_over(
    reader: asyncio.StreamReader,
    writer: asyncio.StreamWriter,
    rate: RateLimit,
    log_refusal: Callable[[str], None],
) -> Any:
    return apci.Connection(
        transport=_Frames(reader, writer, rate, log_refusal),
        always_enabled=False,
        response_timeout=T1_S,
        supervisory_timeout=T2_S,
        test_timeout=T3_S,
        send_window_size=K_FRAMES,
        receive_window_size=W_FRAMES,
        send_queue_size=1,  # so a slow master gets the newest values, and no backlog
        receive_queue_size=4 * K_FRAMES,
    )


class _Frames:
    """What `apci.Connection` asks of its transport."""

    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        rate: RateLimit,
        log_refusal: Callable[[str], None],
    ) -> None:
        self._reader, self._writer, self._rate, self._log_refusal = (
            reader,
            writer,
            rate,
            log_refusal,
        )
        self.async_group, self.drain = aio.Group(), writer.drain
        ends = (writer.get_extra_info(end)[:2] for end in ("sockname", "peername"))
        self.info = net.TcpConnectionInfo(None, *(net.TcpAddress(*end) for end in ends))

    async def read(self) -> Any:
        rest()
        await asyncio.sleep(0)  # or a master that sends ahead would starve the rest
        try:
            start = await self._reader.readexactly(2)
            tail = await self._reader.readexactly(encoder.get_next_apdu_size(start) - 2)
            frame = encoder.decode(start + tail)
        except (OSError, EOFError):
            raise ConnectionError from None
        except Exception:  # as the codec raises it
            self._log_refusal("what it sent is not IEC 104")
            raise ConnectionError from None
        if not self._rate.allows():
            self._log_refusal(f"over {REQUESTS_PER_S} frames a second")
            raise ConnectionError
        return frame

    async def write(self, frame: Any) -> None:
        self._writer.write(encoder.encode(frame))
        async with asyncio.timeout(T1_S):
            await self._writer.drain()
