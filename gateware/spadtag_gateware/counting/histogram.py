"""A histogram in block RAM that takes a count in every cycle."""

from amaranth import Cat, Const, Module, Mux
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from ..link.bus import read_port
from .memories import read
from .words import delayed, ones


class Histogram(wiring.Component):
    """Adds one to `bin` on each `hit`.

    An update reads, waits, adds and writes, so the two before it (three if `staged`) have not landed when it
    reads. Instead of forwarding their wide sums, it adds one more for each of them that shares its bin. The
    host has a read port of its own, because at full rate the other has no idle cycle. Holding `clear` for
    `bins` cycles zeroes every bin. `half_full` is high while such a bin is written.
    """

    def __init__(self, bins: int, count_bits: int, *, staged: bool = False) -> None:
        self._staged = staged
        self.memory = memory.Memory(shape=count_bits, depth=bins, init=[])
        super().__init__(
            {
                "hit": In(1),
                "bin": In(exact_log2(bins)),
                "clear": In(1),
                "half_full": Out(1),
                "host": In(read_port(exact_log2(bins), count_bits)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.memory = self.memory
        write = self.memory.write_port()
        stored = read(m, self.memory, self.bin, staged=self._staged, fresh=True)
        m.d.comb += self.host.data.eq(
            read(m, self.memory, self.host.address, staged=self._staged, fresh=True)
        )

        earlier = [(self.hit, self.bin)]
        for _ in range(2 + self._staged):
            earlier.append((delayed(m, earlier[-1][0]), delayed(m, earlier[-1][1])))
        unseen = delayed(m, Cat(hit & (place == self.bin) for hit, place in earlier[1:]))
        step = delayed(m, ones(Cat(Const(1), unseen)), 1 + self._staged)
        hit, place = earlier[-1]
        m.d.sync += [
            write.en.eq(hit | self.clear),
            write.addr.eq(Mux(self.clear, write.addr + 1, place)),
            write.data.eq(Mux(self.clear, 0, delayed(m, stored) + step)),
        ]
        m.d.comb += self.half_full.eq(write.en & write.data[-1])
        return m
