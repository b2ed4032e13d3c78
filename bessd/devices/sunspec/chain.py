"""Walk a device's chain of models."""

from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

from bessd.config import register_map as rm
from bessd.devices.errors import BUSY, DeviceError, NoReply, Refused, WrongDevice
from bessd.devices.sunspec.model import Model, layout

Read = Callable[[int, int], Awaitable[list[int]]]  # address, count

BASES = (40000, 0, 50000)
MARKER = [0x5375, 0x6E53]  # "SunS"
END = 0xFFFF
MAX_MODELS = 200
MAX_READ = 125
METERS = (203, 213, 204, 214, 202, 212, 201, 211)
INVERTERS = (103, 113, 102, 112, 101, 111)
KNOWN = (1, 120, 121, 701, 702, 704, 713, 714, 715, 802, *INVERTERS, *METERS)


class ModelChain(NamedTuple):
    base: int
    ids: list[int]
    models: dict[int, Model]  # the first of each kind that we know
    spans: dict[int, range]  # the addresses of the first of every kind

    def first(self, *model_ids: int) -> Model | None:
        return next((self.models[each] for each in model_ids if each in self.models), None)

    def lacks(self, wanted: str, advice: str = "") -> WrongDevice:
        found = ", ".join(map(str, self.ids)) or "an empty chain"
        return WrongDevice(f"it has no SunSpec model {wanted}, only {found}{advice}")

    def place(self, profile: rm.RegisterMap) -> rm.RegisterMap:
        """A map whose addresses count from models, at this device's addresses."""
        if missing := [each for each in profile.models if each not in self.spans]:
            raise self.lacks(str(missing[0]), ": is this the device that the profile describes?")
        for _, r in profile.registers():
            if r.model and r.address + r.words > (size := len(self.spans[r.model])):
                found = f"its model {r.model} has length {size - 2}"
                raise WrongDevice(f"{found}, too short for the profile's offset {r.address}")
        return profile.placed({model: span.start for model, span in self.spans.items()})

    def name(self, *points: str) -> str:
        return " ".join(map(self.models[1].text, points)) if 1 in self.models else ""

    def described(self, used: list[Model], **parts: Any) -> rm.RegisterMap:
        name = self.name("Mn", "Md", "Vr", "SN")
        return rm.RegisterMap(
            name=f"{name} (SunSpec at {self.base}: {', '.join(map(str, self.ids))})".strip(),
            max_gap=MAX_READ,
            # Checked on every read, as a device may come back from a restart with another chain.
            identity=tuple(rm.Condition(**m.at("ID"), values=(m.id,)) for m in used),
            **parts,
        )


async def discover(read: Read, known_base: int | None = None) -> ModelChain:
    base = await _find_marker(read, known_base)
    chain, address = ModelChain(base, [], {}, {}), base + 2
    while len(chain.ids) < MAX_MODELS and address <= 65534:
        model_id, length = await _header(read, address, base)
        if model_id in (END, 0) or address + length > 65534:
            break
        chain.ids.append(model_id)
        chain.spans.setdefault(model_id, range(address, address + length + 2))
        if model_id in KNOWN and model_id not in chain.models:
            # Only whole points are read: some devices refuse a read that cuts one.
            ends = (point["offset"] + point["size"] for point in layout(model_id).values())
            count = max((end for end in ends if end <= min(length + 2, MAX_READ)), default=2)
            words = await read(address, count)
            if model_id in METERS and count == length == layout(model_id)["Evt"]["offset"]:
                words = words + await read(address + count, 2)  # just beyond one read
            chain.models[model_id] = Model(model_id, address, words)
        address += length + 2
    return chain


async def _header(read: Read, address: int, base: int) -> list[int]:
    """A model's id and length. Some devices have no end marker, and refuse or ignore this read."""
    for _ in range(2):  # one silence may be a lost reply
        try:
            return await read(address, 2)
        except Refused as refusal:
            if refusal.final:
                break
            if refusal.code in BUSY:
                raise
        except NoReply:
            pass
        await read(base, 2)  # raises if the whole device has gone
    return [END, 0]


async def _find_marker(read: Read, known_base: int | None) -> int:
    silences: dict[int, NoReply] = {}
    answered = False
    for base in sorted(BASES, key=lambda base: base != known_base):
        try:
            if await read(base, 2) == MARKER:
                return base
            answered = True
        except Refused as refusal:
            if refusal.code > 4:  # busy, or a gateway with no such unit
                raise
            answered = True
        except NoReply as error:  # some devices ignore an address that they do not have
            if base == known_base:
                raise
            silences[base] = error
    if not answered:
        raise silences[BASES[-1]]
    if silences:  # which may only be a lost reply, and the marker be there after all
        where = " or ".join(map(str, silences))
        raise DeviceError(f"no reply at {where}, and no SunSpec marker at its other usual places")
    raise DeviceError("no SunSpec marker at 40000, 0 or 50000")
