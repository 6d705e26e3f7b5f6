"""Registers and memories behind the bus."""

from collections.abc import Sequence
from functools import cache, reduce
from operator import or_
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In
from amaranth.utils import exact_log2

from .bus import BUS, Region
from .registers import ADDRESS, BY_NAME, of_second

# Sources to each first-stage multiplexer: two levels of four-input LUTs.
_GROUP = 6
# The bits of an address that are decoded together: each part takes at most two levels of LUTs.
_PARTS = ((0, 3), (3, 6), (6, 16))


class RegisterFile(wiring.Component):
    """Serves the blocks' `banks` and memories on the bus. A word is read in one cycle, whole.

    `second_banks` answer at a second detector's addresses, and a bank may be in both. `forget` zeroes the
    fragile registers.
    """

    def __init__(
        self, banks: Sequence[Any], regions: Sequence[Region] = (), second_banks: Sequence[Any] = ()
    ) -> None:
        self._ports: list[tuple[str, Any, list[int]]] = []
        for bank in {id(bank): bank for bank in (*banks, *second_banks)}.values():
            first, second = (any(bank is one for one in group) for group in (banks, second_banks))
            for name in bank.signature.members:
                addresses = [ADDRESS[name]] * first + [of_second(ADDRESS[name])] * second
                self._ports.append((name, getattr(bank, name), addresses))
        self._ports.sort(key=lambda port: port[2])
        self._regions = regions
        super().__init__({"bus": In(BUS), "forget": In(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bus, address = self.bus, Signal(16)
        m.d.comb += [region.port.address.eq(address) for region in self._regions]

        # Stages: 0 decodes the parts of the address, 1 joins them, 2 writes, 3 reads a group, and 4 merges
        # the groups.
        stage = Signal(5)
        writing = Signal()
        m.d.sync += Cat(stage, bus.done).eq(Cat(bus.start, stage))
        m.d.sync += writing.eq(stage[1] & bus.write)
        with m.If(bus.start):
            m.d.sync += address.eq(bus.address)

        @cache
        def holds(low: int, high: int, value: int) -> Signal:
            flag = Signal(name=f"address_{low}_{high}_is_{value:x}")
            with m.If(stage[0]):
                m.d.sync += flag.eq(address[low:high] == value)
            return flag

        def is_at(at: int) -> Value:
            return Cat(holds(low, high, at % (1 << high) >> low) for low, high in _PARTS).all()

        matches = [Cat(map(is_at, addresses)).any() for *_, addresses in self._ports]
        matches += [holds(exact_log2(span), 16, base // span) for base, span, _ in self._regions]
        selected = Signal(len(matches))
        with m.If(stage[1]):
            m.d.sync += selected.eq(Cat(matches))

        sources: list[tuple[Value, Value]] = []
        for index, (name, port, _) in enumerate(self._ports):
            register = BY_NAME[name]
            if register.access == "command":
                m.d.sync += port.eq(writing & selected[index])
                continue
            sources.append((selected[index], port))
            if register.access == "read-write":
                with m.If(writing & selected[index]):
                    m.d.sync += port.eq(bus.w_data)
            if register.fragile:
                with m.If(self.forget):
                    m.d.sync += port.eq(0)
        memories = [
            (selected[at], region.port.data) for at, region in enumerate(self._regions, len(self._ports))
        ]

        # Block RAM is slow to give its data, so each memory gets a first stage to itself.
        groups = [sources[first : first + _GROUP] for first in range(0, len(sources), _GROUP)]
        groups += [[source] for source in memories]
        words: list[Value] = []
        for index, group in enumerate(groups):
            word = Signal(max(len(data) for _, data in group), name=f"group_{index}")
            with m.If(stage[3]):
                m.d.sync += word.eq(reduce(or_, (Mux(chosen, data, 0) for chosen, data in group)))
            words.append(word)
        with m.If(stage[4]):
            m.d.sync += bus.r_data.eq(reduce(or_, words))
        return m
