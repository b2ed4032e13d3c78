import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bessd.config.register_map import Condition, Measurand, Register
from bessd.devices.modbus.registers import ReadPlan, decode, encode, holds, merge


@pytest.mark.parametrize(
    ("layout", "words", "raw"),
    [
        ({"type": "uint16"}, [0xFFFE], 65534),
        ({"type": "int16"}, [0xFFFE], -2),
        ({"type": "int16", "byte_order": "little"}, [0x3412], 0x1234),
        ({"type": "int32"}, [0xFFF9, 0xE580], -400_000),
        ({"type": "uint32", "word_order": "little"}, [0x5678, 0x1234], 0x12345678),
        ({"type": "uint32", "byte_order": "little"}, [0x3412, 0x7856], 0x12345678),
        ({"type": "float32"}, [0x4248, 0x0000], 50.0),
        ({"type": "float32", "word_order": "little", "byte_order": "little"}, [0, 0x4842], 50.0),
        ({"type": "int64", "word_order": "little"}, [0xFFFE, 0xFFFF, 0xFFFF, 0xFFFF], -2),
        ({"type": "float64"}, [0x4049, 0, 0, 0], 50.0),
    ],
)
def test_each_type_and_order(layout, words, raw):
    register = Register(address=0, **layout)
    assert decode(register, words) == raw
    assert encode(register, raw) == words


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        ({"type": "int16", "sentinels": [0x8000]}, [0x8000]),
        ({"type": "int16", "sentinels": [-32768]}, [0x8000]),
        ({"type": "uint16", "sentinels": [0xFFFF]}, [0xFFFF]),
        ({"type": "float32"}, [0xFF7F, 0xFFFF]),  # -3.4e38
        ({"type": "float32"}, [0x7F80, 0x0000]),
        ({"type": "float32"}, [0x7FC0, 0x0000]),
    ],
)
def test_not_implemented_is_no_measurement(layout, words):
    assert math.isnan(decode(Register(address=0, **layout), words))


@pytest.mark.parametrize(("kind", "raw"), [("int16", 32768), ("int16", -32769), ("uint32", -1)])
def test_a_value_that_does_not_fit_never_wraps(kind, raw):
    with pytest.raises(OverflowError):
        encode(Register(address=0, type=kind), raw)


def test_conditions():
    bits = Condition(address=0, bits=[0, 5])
    other_than = Condition(address=0, values=[3, 4], negate=True)
    assert [holds(bits, raw) for raw in (0, 1, 30, 32, math.nan)] == [0, 1, 0, 1, 0]
    assert [holds(other_than, raw) for raw in (0, 3, 4, 5, math.nan)] == [1, 0, 0, 1, 0]


def test_the_lowest_bit_of_a_64_bit_status_counts_beside_the_highest():
    alarm = Condition(address=0, type="uint64", bits=[0])
    plan = ReadPlan([alarm], 0, 125)
    for lowest in (0, 1):
        plan.store(plan.blocks[0], [0x8000, 0, 0, lowest])
        assert plan.any_holds([alarm]) == lowest


def test_neighbours_are_merged_within_the_gap():
    registers = [Register(address=a, type="int32") for a in (10, 12, 16)]
    registers.append(Register(address=14, function=4))
    assert merge(registers, 0, 125) == [(3, 10, 4, ""), (3, 16, 2, ""), (4, 14, 1, "")]
    assert merge(registers, 2, 125) == [(3, 10, 8, ""), (4, 14, 1, "")]


@given(
    st.lists(st.tuples(st.integers(0, 400), st.sampled_from(["int16", "int32", "float64"]))),
    st.integers(0, 125),
    st.integers(4, 125),
)
def test_every_register_is_read_whole_by_a_request_within_the_limit(entries, max_gap, max_read):
    registers = [Register(address=address, type=kind) for address, kind in entries]
    plan = ReadPlan(registers, max_gap, max_read)
    for block in plan.blocks:
        assert block.length <= max_read
        plan.store(block, list(range(block.address, block.address + block.length)))
    for r in registers:
        assert any(b.address <= r.address <= b.address + b.length - r.words for b in plan.blocks)
        assert plan.words(r) == list(range(r.address, r.address + r.words))


def test_a_scale_factor_is_read_on_its_own_only_when_it_cannot_share_a_read():
    def plan(scale_address):
        return ReadPlan(
            [Measurand(address=0, scale_register=Register(address=scale_address))], 4, 125
        )

    assert not plan(3).scale_blocks
    assert plan(300).scale_blocks == [(3, 300, 1, "")]


def test_what_is_derived_lasts_until_a_status_or_a_scale_factor_changes():
    power = Measurand(address=10, type="int16", scale_register=Register(address=11, type="int16"))
    plan = ReadPlan([power, Condition(address=12, values=(1,))], 0, 125)
    (block,) = plan.blocks
    for words, kw, kept in (
        ([5, 0, 0], 5, False),
        ([0xFFFE, 0, 0], -2, True),
        ([7, 1, 0], 70, False),
        ([7, 1, 1], 70, False),
    ):
        plan.derived["flags"] = True
        plan.store(block, words)
        assert (plan.value(power), "flags" in plan.derived) == (kw, kept)
