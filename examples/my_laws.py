"""Synthetic inertia as a user's own service. site.yaml beside this file names it."""

import bessd


class Inertia(bessd.Service):
    """Gives power against the rate of change of the frequency, as a rotating mass does."""

    def __init__(self, kw_s_per_hz: float, filter_s: float = 0.3) -> None:
        self.kw_s_per_hz, self.filter_s = kw_s_per_hz, filter_s
        self.state: float | None = None  # the filtered frequency; it outlasts a reload

    def respond(self, now: bessd.Measurements) -> tuple[float, float]:
        before_hz = now.frequency_hz if self.state is None else self.state
        # A washout filter. A plain difference would multiply the measurement's noise.
        hz_per_s = (now.frequency_hz - before_hz) / (self.filter_s + now.dt_s)
        self.state = before_hz + hz_per_s * now.dt_s
        return -self.kw_s_per_hz * hz_per_s, 0.0
