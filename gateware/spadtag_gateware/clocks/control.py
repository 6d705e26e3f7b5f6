"""Watching the laser reference, and choosing the core's clock. All of this runs from the oscillator."""

import math

from amaranth import Cat, Const, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..config import PERIODS_PER_FLIP, Config
from ..link.bus import bank
from .crossings import ENABLES

_SETTLE_S = 100e-6
_SWITCH_S = 4e-6


class ReferenceMeter(wiring.Component):
    """Says whether the reference is there, and how many cycles `reference_periods` of it take.

    A PLL's lock output can stay high after its input stops, so `present` does not rely on it: it falls
    when four flips are overdue. A reference that slow is still counted in `reference_flips`.
    """

    def __init__(self, config: Config) -> None:
        self._flips = config.reference_periods // PERIODS_PER_FLIP
        self._overdue_cycles = math.ceil(4 * PERIODS_PER_FLIP * config.oscillator_hz / config.cycle_hz)
        registers = bank("reference_present", "reference_cycles", "reference_flips")
        super().__init__({"flip": In(1), "registers": registers})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        present, cycles = self.registers.reference_present, self.registers.reference_cycles
        before = Signal()
        quiet = Signal(range(self._overdue_cycles + 1))
        flips = Signal(range(self._flips))
        elapsed = Signal(range(self._flips * (self._overdue_cycles + 1) + 1))
        m.d.sync += [before.eq(self.flip), elapsed.eq(elapsed + 1), quiet.eq(quiet + 1)]
        with m.If(self.flip != before):
            m.d.sync += [present.eq(1), quiet.eq(0), flips.eq(flips + 1)]
            m.d.sync += self.registers.reference_flips.eq(self.registers.reference_flips + 1)
            with m.If(~present):
                m.d.sync += [flips.eq(0), elapsed.eq(1)]
            with m.Elif(flips.all()):
                m.d.sync += [cycles.eq(elapsed), elapsed.eq(1)]
        with m.Elif(quiet == self._overdue_cycles):
            m.d.sync += [present.eq(0), cycles.eq(0)]
        return m


class CoreMeter(wiring.Component):
    """Counts the core's cycles in `core_meter_cycles` of the oscillator, by the flips of its divider.

    `cycles` is one more than that count, so that a dead clock differs from the 0 that means not measured.
    It is 0 from any fall of `ready` until one source has been measured throughout.
    """

    def __init__(self, config: Config) -> None:
        self._gate_cycles = config.core_meter_cycles
        super().__init__({"flip": In(1), "ready": In(1), "registers": bank("core_cycles")})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        before = Signal()
        elapsed = Signal(range(self._gate_cycles))
        flips = Signal(range(self._gate_cycles + 1))
        counted = flips + (self.flip != before)
        m.d.sync += [before.eq(self.flip), elapsed.eq(elapsed + 1), flips.eq(counted)]
        with m.If(~self.ready):
            m.d.sync += [elapsed.eq(0), flips.eq(0), self.registers.core_cycles.eq(0)]
        with m.Elif(elapsed == self._gate_cycles - 1):
            plus_one = Const(1, PERIODS_PER_FLIP.bit_length() - 1)
            m.d.sync += [elapsed.eq(0), flips.eq(0), self.registers.core_cycles.eq(Cat(plus_one, counted))]
        return m


class LagMeter(wiring.Component):
    """Counts the oscillator's cycles, and those in which the core's clock `lags` behind the reference.

    The oscillator keeps no step with the laser, so the share of `hits` is the lag as a share of a period.
    """

    def __init__(self) -> None:
        super().__init__({"lags": In(1), "registers": bank("lag_samples", "lag_hits")})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        samples, hits = self.registers.lag_samples, self.registers.lag_hits
        m.d.sync += [samples.eq(samples + 1), hits.eq(hits + self.lags)]
        return m


class ClockChooser(wiring.Component):
    """Runs the core from the laser when that is chosen and sound, and from the internal clock otherwise.

    It goes by time alone, since a dead clock acknowledges nothing: one clock is withdrawn, given time to
    stop cleanly, and cut off before the other is let in. `ready` stays low for a while after each switch,
    so the core, once clocked again, cannot miss that it fell.
    """

    def __init__(self, config: Config) -> None:
        self._settle_cycles = math.ceil(_SETTLE_S * config.oscillator_hz)
        self._switch_cycles = math.ceil(_SWITCH_S * config.oscillator_hz)
        registers = bank("use_internal", "laser_locked", "clock_ready")
        inputs = {"laser_sound": In(1), "internal_sound": In(1)}
        super().__init__(inputs | {"registers": registers, "enables": Out(ENABLES, init={"cut_laser": 1})})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        reg, enables = self.registers, self.enables
        settling = Signal(range(self._settle_cycles + 1))
        with m.If(~self.laser_sound):
            m.d.sync += [settling.eq(0), reg.laser_locked.eq(0)]
        with m.Elif(settling == self._settle_cycles):
            m.d.sync += reg.laser_locked.eq(1)
        with m.Else():
            m.d.sync += settling.eq(settling + 1)

        want_laser = reg.laser_locked & ~reg.use_internal
        timer = Signal(range(self._switch_cycles + 1))
        waited = timer == self._switch_cycles
        m.d.sync += [timer.eq(timer + ~waited), reg.clock_ready.eq(0)]
        m.d.sync += enables.eq(0)

        def go_to(state: str) -> None:
            m.d.sync += timer.eq(0)
            m.next = state

        with m.FSM():
            with m.State("to internal"):
                with m.If(waited):
                    m.d.sync += enables.cut_laser.eq(1)
                    go_to("internal")
            with m.State("internal"):
                m.d.sync += [enables.internal.eq(self.internal_sound), enables.cut_laser.eq(1)]
                m.d.sync += reg.clock_ready.eq(waited & reg.use_internal & self.internal_sound)
                with m.If(waited & want_laser):
                    go_to("to laser")
                with m.Elif(~self.internal_sound & ~want_laser):
                    m.d.sync += timer.eq(0)
            with m.State("to laser"):
                with m.If(waited):
                    go_to("laser")
            with m.State("laser"):
                m.d.sync += [enables.laser.eq(1), reg.clock_ready.eq(waited & want_laser)]
                with m.If(~want_laser):
                    go_to("to internal")
        return m
