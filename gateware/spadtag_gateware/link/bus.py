"""How the host's accesses reach a block: the bus, banks of registers, and memories."""

from typing import Any, NamedTuple

from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..config import WORD_BITS
from .registers import BY_NAME

# One access at a time: `start` pulses, the rest holds until `done` pulses, and `r_data` holds after it.
BUS = wiring.Signature(
    {
        "start": Out(1),
        "write": Out(1),
        "address": Out(16),
        "w_data": Out(WORD_BITS),
        "done": In(1),
        "failed": In(1),
        "r_data": In(WORD_BITS),
    }
)


def bank(*names: str, wide_bits: int = WORD_BITS) -> wiring.Member:
    """The registers that a block owns, as one member of it. A word-wide one is cut to `wide_bits`."""
    members = {}
    for register in map(BY_NAME.__getitem__, names):
        bits = wide_bits if register.bits == WORD_BITS else register.bits
        members[register.name] = (Out if register.access == "read" else In)(bits, init=register.init)
    return Out(wiring.Signature(members))


def read_port(address_bits: int, data_bits: int) -> wiring.Signature:
    """A memory as the host sees it: `data` follows `address` within three cycles."""
    return wiring.Signature({"address": Out(address_bits), "data": In(data_bits)})


class Region(NamedTuple):
    """A memory's first address, its span (a power of two) and its `read_port`."""

    base: int
    span: int
    port: Any
