"""Whether the system clock is synchronised, as NTP or PTP has told the kernel."""

import ctypes

_TIME_ERROR = 5  # the state of a clock that nothing steers
_TIMEX_BYTES = 512  # more than any platform's struct timex. All zeros asks, and sets nothing
_adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)


def clock_synchronised() -> bool | None:
    """None if the kernel does not say, as in a sandbox that forbids the question."""
    state = _adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES)) if _adjtimex else -1
    return None if state < 0 else bool(state != _TIME_ERROR)
