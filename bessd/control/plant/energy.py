"""Energy at the AC side."""

from typing import NamedTuple


class Energy(NamedTuple):
    tde_kwh: float = 0.0  # discharged
    tce_kwh: float = 0.0  # charged
    tse_kwh: float = 0.0  # sustained: either way, while the request itself would have been zeroed

    def after(self, p_kw: float, dt_s: float, limited: bool) -> "Energy":
        kwh = abs(p_kw) * dt_s / 3600
        tse_kwh = self.tse_kwh + kwh if limited else self.tse_kwh
        if p_kw > 0:
            return Energy(self.tde_kwh + kwh, self.tce_kwh, tse_kwh)
        return Energy(self.tde_kwh, self.tce_kwh + kwh, tse_kwh)
