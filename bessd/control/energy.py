"""Energy at the AC side."""

from typing import NamedTuple


class Energy(NamedTuple):
    tde_kwh: float = 0.0  # discharged
    tce_kwh: float = 0.0  # charged
    tse_kwh: float = 0.0  # sustained: either way, while the request itself would have been zeroed

    def after(self, p_kw: float, dt_s: float, limited: bool) -> "Energy":
        kwh = p_kw * dt_s / 3600
        return Energy(
            self.tde_kwh + max(kwh, 0.0),
            self.tce_kwh + max(-kwh, 0.0),
            self.tse_kwh + (abs(kwh) if limited else 0.0),
        )
