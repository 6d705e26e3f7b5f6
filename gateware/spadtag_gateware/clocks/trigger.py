"""A pin that fires the laser once in so many gates."""

from amaranth import Cat, ClockDomain, DomainRenamer, Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..link.registers import BY_NAME
from .outputs import GateOutput


class LaserTrigger(wiring.Component):
    """Raises `pin` for one gate in every `gates`, which must be a word or more. It needs `enable`.

    It is timed by the `reference` itself. The core's clock moves with the sampling phase, and would move the
    light out of the diode's gate. `clock` is a gated copy, which can take a clock network of its own.
    """

    def __init__(self, width: int) -> None:
        self._width = width
        inputs = {"reference": In(1), "gates": In(BY_NAME["trigger_gates"].bits), "enable": In(1)}
        super().__init__(inputs | {"clock": Out(1), "pin": Out(width if width > 2 else 1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.trigger = domain = ClockDomain(reset_less=True, local=True)
        m.d.comb += [self.clock.eq(self.reference & self.enable), domain.clk.eq(self.clock)]
        width, bits = self._width, (self._width - 1).bit_length()
        # Gates from the end of this word to the next pulse. If they are negative, it is within the word.
        until = Signal(signed(len(self.gates) + 1), init=2 * width)
        gates, again, word = Signal.like(self.gates), Signal.like(self.gates), Signal(width)
        m.d.trigger += [
            gates.eq(self.gates),
            again.eq(gates - width),
            until.eq(until + Mux(until[-1], again, -width)),
            word.eq(Cat(until[-1] & (until[:bits] == (lane - width) % (1 << bits)) for lane in range(width))),
        ]
        if width == 2:
            m.submodules.output = output = DomainRenamer("trigger")(GateOutput())
            m.d.comb += output.gates.eq(word)
            word = output.pin
        m.d.comb += self.pin.eq(Mux(self.enable, word, 0))
        return m
