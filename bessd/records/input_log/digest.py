"""A checksum of a decision, by which a rerun knows whether it has decided the same."""

import zlib

import numpy as np

from bessd.control.plant.decision import Decision


def digest_of(decision: Decision) -> int:
    """16 bits, of what is written and of the main steps toward it."""
    numbers = [*decision.can_give, *decision.plan.endurance]
    words: list[str] = [decision.state, *sorted(map(str, decision.faults))]
    for stage in decision.stages:
        numbers += stage.output
        words.append(stage.cause.limit if stage.cause else "")
    for service in decision.plan.services:
        numbers += *service.response, service.baseline_kw, service.capacity_kw
        words.append(service.mode)
    for unit in decision.units:
        can_give = unit.can_give
        numbers += can_give.discharge_kw, can_give.charge_kw, unit.seen.estimate.soc_pct
        words += unit.state, unit.solution.limit
        for write in unit.writes:
            numbers.append(write.value)
            words.append(write.axis)
    values = np.array(numbers, "<f8")
    values[np.isnan(values)] = np.inf  # a NaN has many spellings
    return zlib.crc32(" ".join(words).encode(), zlib.crc32(values.tobytes())) & 0xFFFF
