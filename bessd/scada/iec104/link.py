"""The link layer of one connection: numbering, windows, timers, STARTDT and STOPDT. No I/O.

hat-drivers' own confirms a STOPDT with frames unacknowledged, and cannot be told who may connect.
"""

import math
from collections import deque
from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

from hat.drivers.iec60870.apci import encoder
from hat.drivers.iec60870.apci.common import APDUI, APDUS, APDUU, ApduFunction

from bessd.config.scada import Iec104ServerSettings

START_BYTES = 2  # the start character and the length
NUMBERS = 2**15
MAX_WAITING = 4000  # ASDUs for which the window has no place


class LinkError(Exception):
    """The standard's answer to each of these is to close the connection."""


class LinkTimeout(LinkError):
    pass


class Transfer(Enum):
    STOPPED = auto()
    STARTED = auto()
    STOPPING = auto()  # the confirmation waits until all that was sent is acknowledged


class OutgoingAsdu(NamedTuple):
    data: bytes
    on_acknowledged: Callable[[], None] | None = None


def bytes_after(start: bytes) -> int:
    """How much of the frame is still to be read."""
    try:
        return int(encoder.get_next_apdu_size(start)) - START_BYTES
    except Exception:  # as the codec raises it
        raise LinkError("what it sent is not IEC 104") from None


class LinkLayer:
    def __init__(self, settings: Iec104ServerSettings, now_s: float) -> None:
        self._settings = settings
        self.transfer = Transfer.STOPPED
        self._control: list[Any] = []  # the U and S frames that are due
        self._waiting: deque[OutgoingAsdu] = deque()
        self._unacknowledged: deque[tuple[float, OutgoingAsdu]] = deque()  # with when each left
        self._sent = self._received = 0  # the next numbers
        self._owed, self._owed_since_s = 0, math.inf  # acknowledgements
        self._heard_s, self._tested_s = now_s, math.inf

    @property
    def started(self) -> bool:
        return self.transfer is Transfer.STARTED

    @property
    def has_room(self) -> bool:
        """Whether an ASDU would leave at once."""
        return self.started and len(self._waiting) + len(self._unacknowledged) < self._settings.k

    def send(self, asdu: OutgoingAsdu) -> None:
        if self.started:
            self._waiting.append(asdu)

    def receive(self, data: bytes, now_s: float) -> bytes | None:
        """Take one whole frame, and return its ASDU if it has one."""
        frame, self._heard_s = _decoded(data), now_s
        if isinstance(frame, APDUU):
            self._obey(frame.function)
            return None
        self._take_acknowledgement(frame.rsn)
        if isinstance(frame, APDUS):
            return None
        if not self.started:
            raise LinkError("it sent data with no STARTDT")
        if frame.ssn != self._received:
            raise LinkError(f"it sent frame {frame.ssn} where {self._received} was next")
        self._received = (self._received + 1) % NUMBERS
        self._owed, self._owed_since_s = self._owed + 1, min(self._owed_since_s, now_s)
        return bytes(frame.data)

    def due(self, now_s: float) -> bytes:
        """What to write now. Call it after each `receive` and `send`, and for the timers."""
        settings = self._settings
        oldest_s = self._unacknowledged[0][0] if self._unacknowledged else math.inf
        if now_s - min(oldest_s, self._tested_s) >= settings.t1_s:
            raise LinkTimeout(f"it did not answer within t1, {settings.t1_s:g} s")
        if len(self._waiting) > MAX_WAITING:
            raise LinkError("it asks faster than it acknowledges the replies")
        frames, self._control = self._control, []
        while self._waiting and len(self._unacknowledged) < settings.k:
            asdu = self._waiting.popleft()
            frames.append(APDUI(self._sent, self._received, asdu.data))
            self._unacknowledged.append((now_s, asdu))
            self._sent, self._owed, self._owed_since_s = (self._sent + 1) % NUMBERS, 0, math.inf
        stopping = self.transfer is Transfer.STOPPING
        late = now_s - self._owed_since_s >= settings.acknowledge_within_s
        if self._owed >= settings.acknowledge_every or (self._owed and (late or stopping)):
            frames.append(APDUS(self._received))
            self._owed, self._owed_since_s = 0, math.inf
        if stopping and not self._unacknowledged:
            frames.append(APDUU(ApduFunction.STOPDT_CON))
            self.transfer = Transfer.STOPPED
        if now_s - self._heard_s >= settings.t3_s and self._tested_s == math.inf:
            frames.append(APDUU(ApduFunction.TESTFR_ACT))
            self._tested_s = now_s
        return b"".join(map(encoder.encode, frames))

    def _obey(self, function: Any) -> None:
        match function:
            case ApduFunction.STARTDT_ACT:
                self.transfer = Transfer.STARTED
                self._control.append(APDUU(ApduFunction.STARTDT_CON))
            case ApduFunction.STOPDT_ACT:
                self.transfer = Transfer.STOPPING
                self._waiting.clear()
            case ApduFunction.TESTFR_ACT:
                self._control.append(APDUU(ApduFunction.TESTFR_CON))
            case ApduFunction.TESTFR_CON:
                self._tested_s = math.inf

    def _take_acknowledgement(self, next_expected: int) -> None:
        still_open = (self._sent - next_expected) % NUMBERS
        if still_open > len(self._unacknowledged):
            raise LinkError("it acknowledged a frame that was not sent")
        while len(self._unacknowledged) > still_open:
            if acknowledged := self._unacknowledged.popleft()[1].on_acknowledged:
                acknowledged()


def _decoded(data: bytes) -> Any:
    """The codec passes over stray bits and bytes, so its result is encoded again."""
    try:
        if encoder.encode(frame := encoder.decode(data)) == data:
            return frame
    except ValueError:
        pass
    raise LinkError("it sent a malformed frame")
