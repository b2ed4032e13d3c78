"""What the sold services leave for the trader."""

from typing import NamedTuple

from bessd.control.plant.baseline import reserved_by, within_energy
from bessd.control.plant.endurance.monitor import EnduranceMonitor
from bessd.control.plant.limiter import Bounds
from bessd.control.plant.pool import Pool
from bessd.control.services.scheduler import ServiceScheduler


class Dispatchable(NamedTuple):
    """All are magnitudes, with no Q. A dispatch that stands has not been taken off."""

    discharge_kw: float
    charge_kw: float
    discharge_kwh: float
    charge_kwh: float


NOT_DISPATCHABLE = Dispatchable(0.0, 0.0, 0.0, 0.0)


def dispatchable(
    scheduler: ServiceScheduler, endurance: EnduranceMonitor, pool: Pool, bounds: Bounds
) -> Dispatchable:
    up_kw = down_kw = 0.0
    for unit in pool.units:
        up_kw, down_kw = up_kw + unit.can_give.discharge_kw, down_kw + unit.can_give.charge_kw
    reserved = reserved_by(scheduler.active)
    up_kw = max(min(up_kw, bounds.high_kw, bounds.cap_kva) - reserved.discharge, 0.0)
    down_kw = max(min(down_kw, -bounds.low_kw, bounds.cap_kva) - reserved.charge, 0.0)

    up_kwh, down_kwh = endurance.stored_kwh(0), endurance.stored_kwh(1)
    for service in scheduler.awake:
        if service.reservation and (keep_s := service.reservation.kept_s):
            up_kwh = min(up_kwh, endurance.spare_kwh(service, 0, keep_s))
            down_kwh = min(down_kwh, endurance.spare_kwh(service, 1, keep_s))
    awake = scheduler.awake
    return Dispatchable(
        within_energy(up_kw, awake), abs(within_energy(-down_kw, awake)), up_kwh, down_kwh
    )
