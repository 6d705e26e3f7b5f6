"""Starting, stopping and clearing, timed on chip."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..link.bus import bank
from .counters import Countdown, add
from .layouts import VERDICT_CYCLES, run_signature
from .words import delayed, ones

# More than any pipeline of a channel is deep.
_DRAIN_CYCLES = 14


class RunControl(wiring.Component):
    """Lets through the gates of a run and no others.

    `armed` rises when a run starts, which waits for `beat`. The first live period is the one that is at the
    core's inputs in that cycle, and arrives here `lead_cycles` later. Limits are exact: no gate after the
    last period or event is live, wherever in a word that is. `busy` stays high until every count has landed.
    """

    def __init__(
        self, width: int, count_bits: int, lead_cycles: int, clear_cycles: int, more_drain_cycles: int = 0
    ) -> None:
        self._lead_cycles, self._drain_cycles = lead_cycles, _DRAIN_CYCLES + more_drain_cycles
        self._clear_cycles = max(clear_cycles, self._drain_cycles + more_drain_cycles)
        commands, flags = ("start", "stop", "clear"), ("busy", "lock_lost", "counters_full")
        counts = ("period_limit", "event_limit", "run_id", "periods")
        registers = bank(*commands, *flags, *counts, wide_bits=count_bits)
        run = Out(run_signature(width, count_bits))
        super().__init__(
            {"clock_ok": In(1), "beat": In(1, init=1), "registers": registers, "run": run, "armed": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        reg, run = self.registers, self.run
        # A word's way through the stages of `_ended`, one bit for each.
        live = Signal(VERDICT_CYCLES + 1)
        was_live, clearing, half_full = Signal(), Signal(), Signal()
        ended = self._ended(m, live)
        m.d.comb += [run.gates.eq(Mux(live[-1], ~Cat(Const(0), ended), 0)), run.periods.eq(reg.periods)]
        periods = delayed(m, run.gates[::2])
        m.d.sync += [was_live.eq(live[-1]), run.live.eq(periods), run.clear.eq(clearing)]
        add(m, reg.periods, delayed(m, ones(periods)), run.clear)
        # Every counter and bin is at most one of these, so stopping here means that none can wrap.
        m.d.sync += half_full.eq(reg.periods[-1] | run.half_full)

        # One timer serves the lead-in, the drain and the clear. It runs until it turns negative.
        timer = Signal(range(-1, max(self._clear_cycles, self._lead_cycles) + 1), init=-1)
        expired = timer[-1]
        wanted = Signal()
        halt = Signal()
        m.d.sync += halt.eq(reg.stop | reg.clear | ~self.clock_ok | half_full)
        with m.If(~expired):
            m.d.sync += timer.eq(timer - 1)

        with m.If(self.armed):
            with m.If(halt | (live[-1] & ended[-1])):
                m.d.sync += [self.armed.eq(0), live.eq(0)]
            with m.Elif(expired):
                m.d.sync += live.eq(Cat(Const(1), live))
        with m.Elif(was_live):
            m.d.sync += timer.eq(self._drain_cycles)
        with m.Elif(expired):
            m.d.sync += clearing.eq(0)
            with m.If(wanted & ~clearing & self.beat):
                m.d.sync += [wanted.eq(0), self.armed.eq(1), timer.eq(self._lead_cycles - 2)]

        with m.If(reg.start & ~self.armed):
            m.d.sync += wanted.eq(1)
        with m.If(reg.stop | reg.clear):
            m.d.sync += wanted.eq(0)

        # The cause is taken with `halt`, which a short clock fault would otherwise outlive.
        failing = Signal()
        m.d.sync += failing.eq(~self.clock_ok)
        with m.If(self.armed):
            m.d.sync += reg.lock_lost.eq(reg.lock_lost | failing)
            m.d.sync += reg.counters_full.eq(half_full)

        # A clear lets the run end first, so that nothing lands behind the sweep.
        to_clear = Signal()
        with m.If(reg.clear):
            m.d.sync += to_clear.eq(1)
        with m.Elif(to_clear & ~self.armed & ~was_live):
            m.d.sync += [to_clear.eq(0), clearing.eq(1), timer.eq(self._clear_cycles)]
            m.d.sync += [self.armed.eq(0), wanted.eq(wanted | reg.start)]
            m.d.sync += [reg.lock_lost.eq(0), reg.counters_full.eq(0)]

        m.d.sync += reg.busy.eq(wanted | to_clear | clearing | self.armed | was_live | ~expired)
        return m

    def _ended(self, m: Module, live: Signal) -> Value:
        """Return the gates of a word by which a limit has been reached, `VERDICT_CYCLES` later."""
        reg, formed, width = self.registers, self.run.formed, len(self.run.formed)
        m.submodules.periods = periods = Countdown(len(reg.period_limit), width // 2)
        m.submodules.events = events = Countdown(len(reg.event_limit), width)
        m.d.comb += [
            periods.value.eq(reg.period_limit),
            periods.step.eq(width // 2),
            periods.load.eq(~live[2]),
        ]
        m.d.comb += [events.value.eq(reg.event_limit), events.load.eq(~live[1])]
        m.d.comb += events.step.eq(delayed(m, ones(formed)))
        earlier, enough = delayed(m, formed), Cat(Const(0), delayed(m, events.within))
        by_events = Cat(enough.bit_select(delayed(m, ones(earlier[: gate + 1])), 1) for gate in range(width))
        by_periods = Cat(
            Cat(periods.within[at - 1] if at else Const(0), periods.within[at]) for at in range(width // 2)
        )
        ended: Value = delayed(m, by_events | by_periods)
        return ended
