"""Units that are read and written only once in an interval, as a part of a draw."""

import random

from tests.rules.draw import Reload

FIRST_SEED = 600  # from here on, one seed in four


def with_slow_units(case):
    if case.seed < FIRST_SEED or case.seed % 4 != 1:
        return case
    rng = random.Random(f"intervals {case.seed}")

    def paced(device, interval_ms):
        modbus = device.modbus.model_copy(update={"interval_ms": interval_ms})
        return device.model_copy(update={"modbus": modbus})

    units = {}
    for unit in case.site.units:
        interval_ms = rng.choice([0, 0, 300, 1000, 1000, 2500])
        converter = paced(unit.converter, interval_ms)
        battery = paced(unit.battery, rng.choice([interval_ms, interval_ms, 0, 1000]))
        units[unit.name] = unit.model_copy(update={"converter": converter, "battery": battery})

    def slowed(site):
        return site.model_copy(update={"units": tuple(units[unit.name] for unit in site.units)})

    events = [(s, Reload(slowed(e.site)) if isinstance(e, Reload) else e) for s, e in case.events]
    return case._replace(site=slowed(case.site), events=events)


def slow_names(site):
    return {u.name for u in site.units if u.converter.interval_s > site.control.period_s}


def longest_interval_s(site):
    return max(device.interval_s for device in site.modbus_devices)
