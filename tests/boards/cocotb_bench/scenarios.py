"""cocotb scenarios for the exported Verilog. The host library does all the talking, from its own thread."""

import functools

import cocotb
import numpy as np
import pytest
from cocotb.task import bridge, resume
from cocotb.triggers import Timer

from spadtag.errors import DeviceError, InputError
from spadtag.instrument import alignment as alignment_module
from spadtag.instrument import selftest
from spadtag.instrument.device import Device
from spadtag.instrument.phase_check import PhaseCheck

from .pins import (
    GATE_PS,
    PERIOD_PS,
    US,
    Laser,
    Uart,
    fire,
    random_avalanches,
    record,
    setting,
    start_clock,
    trigger,
    wire,
)

BURST_PERIODS = 1500
# A burst starts this long after the request to start a run, and the run outlasts it.
LEAD_PS = 2 * US
RUN_PERIODS = BURST_PERIODS + 500


class Bench:
    def __init__(self, dut):
        self.dut = dut
        self.rng = np.random.default_rng(1)
        for name in ("reset", "reference", "laser_clock", "laser_locked", "upper", "lower"):
            if hasattr(dut, name):
                getattr(dut, name).value = 0
        self.fire = fire if PERIOD_PS == 10_000 else trigger
        # No two of the three clocks keep step.
        start_clock(dut.oscillator, 1e12 / setting("oscillator_hz") - 2)
        start_clock(dut.internal_clock, 9_986)
        dut.internal_locked.value = 1
        self.laser = Laser(dut, setting("phase_step_ps"))
        self.uart = Uart(dut.uart_rx, dut.uart_tx, setting("baud") * (1 + setting("baud_error", 0)))

    def on_start(self, gates, then=None, **pulse):
        """Fire `gates` in each run from now on, and then await `then`."""

        async def burst():
            await Timer(LEAD_PS, "ps")
            await self.fire(self.dut, gates, **{"delay_ps": GATE_PS // 2, "rng": self.rng} | pulse)
            if then is not None:
                await Timer(US, "ps")
                await then()

        self.uart.after_write["start"] = burst

    def burst(self, device, periods=RUN_PERIODS, then=None, **pulse):
        """Return a run of random avalanches, and their gates."""
        gates = random_avalanches(self.rng, BURST_PERIODS)
        self.on_start(gates, then, **pulse)
        return device.acquire(periods=periods), gates


def scenario(function):
    """Make a cocotb test of a blocking function of the bench and the open device."""

    def host(bench):
        if not setting("check_phase", 1):
            # The check does not depend on the signals, so one scenario of each design makes it for all.
            alignment_module.check_phase = selftest.check_phase = lambda *_: PhaseCheck(
                True, "checked elsewhere"
            )
        with Device(bench.uart) as device:
            device.configure(decode="level", timeout_gates=0, gates="on", phase=0)
            function(bench, device)

    @cocotb.test(timeout_time=400, timeout_unit="ms")
    @functools.wraps(function)
    async def test(dut):
        bench = Bench(dut)
        await bench.laser.start()
        await bridge(host)(bench)

    return test


def mistakes(run, gates):
    """The counters and histograms of a run that differ from those of one event in each of `gates`."""
    on = gates[gates % 2 == 0]
    expected = {"events_on": on.size, "events_off": gates.size - on.size, "timeouts": 0, "stray_echoes": 0}
    wrong = [name for name, count in expected.items() if getattr(run, name) != count]
    for name, intervals in (
        ("after_on", np.diff(gates)[gates[:-1] % 2 == 0]),
        ("after_off", np.diff(gates)[gates[:-1] % 2 == 1]),
        ("coincident", np.diff(on) // 2),
    ):
        histogram = getattr(run, name)
        bins = histogram.counts.size
        counts = np.bincount(np.minimum(intervals - 1, bins), minlength=bins + 1)
        if counts.tolist() != [*histogram.counts, histogram.overflow]:
            wrong.append(name)
    return wrong


def settle_parity(bench, device):
    """Set the parity for the default delay, at which pulses are in the middle of a gate at phase 0."""
    run, _ = bench.burst(device)
    device.configure(parity=int(run.events_off > run.events_on))


@scenario
def aligned_pulses_count_once(bench, device):
    delay_ps = setting("delay_ps")
    bench.on_start(random_avalanches(bench.rng, 600), delay_ps=delay_ps)
    alignment = device.align(seconds=9e-6)

    # The samplers' edges are `phase` steps after the reference's, and the pulses should be midway.
    offset_ps = (delay_ps - alignment.phase * alignment.phase_step_ps) % GATE_PS
    assert abs(offset_ps - GATE_PS / 2) < 350
    for drift_ps in (0, -1600, 1600):
        assert not mistakes(*bench.burst(device, delay_ps=delay_ps + drift_ps)), drift_ps
    # At the edge of the gate, the same comparison must fail.
    assert mistakes(*bench.burst(device, delay_ps=delay_ps - offset_ps + GATE_PS))


@scenario
def any_width_counts_once(bench, device):
    settle_parity(bench, device)
    for width_ps in (50, 1000, 4000):
        assert not mistakes(*bench.burst(device, width_ps=width_ps)), width_ps

    every_period = np.arange(BURST_PERIODS) * 2
    bench.on_start(every_period)
    assert not mistakes(device.acquire(periods=RUN_PERIODS), every_period)


@scenario
def link_needs_no_retries(bench, device):
    settle_parity(bench, device)
    assert not mistakes(*bench.burst(device))
    status = device.status()
    assert (status.retries, status.bad_frames) == (0, 0)
    assert status.reference_hz == pytest.approx(100e6, rel=1e-3)


@scenario
def reference_stops_and_returns(bench, device):
    settle_parity(bench, device)
    level = int(setting("level"))
    run, gates = bench.burst(device, periods=10**5, then=functools.partial(bench.laser.stop, level))
    assert "lock_lost" in run.flags
    assert BURST_PERIODS < run.periods < RUN_PERIODS
    assert not mistakes(run, gates)

    status = device.status()
    assert not status.reference_present
    assert not status.locked
    with pytest.raises(DeviceError, match="no laser reference"):
        device.acquire(periods=100)

    resume(bench.laser.start)()
    run, gates = bench.burst(device)
    assert "lock_lost" not in run.flags
    assert not mistakes(run, gates)


@scenario
def clock_switch_makes_no_runt(bench, device):
    widths = []

    async def watch():
        widths.append(np.diff(await record(bench.dut.core_clock, 12 * US)))

    bench.uart.after_write["use_internal"] = watch
    for clock in ("internal", "laser") * 8:
        device.configure(clock=clock)
        assert device.status().ready
    assert len(widths) == 16
    for halves in widths:
        assert halves.max() > US, "the clock did not pause, so no switch was seen"
        assert halves.min() >= 4_993


@scenario
def reset_ends_the_run_and_keeps_its_counts(bench, device):
    async def reset():
        bench.dut.reset.value = 1
        await Timer(333_333, "ps")
        bench.dut.reset.value = 0

    settle_parity(bench, device)
    # This falls inside the answer to `start`, so the host has to repeat that request too.
    run, gates = bench.burst(device, periods=10**5, then=once(bench, reset))
    assert device.status().retries > 0
    assert "lock_lost" in run.flags
    assert not mistakes(run, gates)
    assert not mistakes(*bench.burst(device))


def once(bench, action):
    async def first_time():
        del bench.uart.after_write["start"]
        await action()

    return first_time


@scenario
def pattern_pins_loop_back(bench, device):
    assert not device.selftest(loopback=True, periods=64).passed

    async def connect():
        for name in ("upper", "lower"):
            source, sink = getattr(bench.dut, f"pattern_{name}"), getattr(bench.dut, name)
            cocotb.start_soon(wire(source, sink, int(setting("delay_ps"))))

    resume(connect)()
    result = device.selftest(loopback=True, periods=300)
    assert result.passed, str(result)
    assert result.clock == "laser"


@scenario
def outputs_follow_the_events(bench, device):
    settle_parity(bench, device)
    dut = bench.dut
    gates = random_avalanches(bench.rng, 400)

    async def observe():
        formed, coincident = (cocotb.start_soon(record(pin, 6 * US)) for pin in (dut.formed, dut.coincident))
        await fire(dut, gates, delay_ps=GATE_PS // 2, rng=bench.rng)
        return await formed, await coincident, [int(dut.led_lock.value), int(dut.led_activity.value)]

    formed, coincident, leds = resume(observe)()
    origin = formed[0] - gates[0] * GATE_PS
    for changes, wanted in ((formed, gates), (coincident, gates[gates % 2 == 0])):
        assert np.array_equal(changes, origin + np.setxor1d(wanted, wanted + 1) * GATE_PS)
    assert leds == [1, 1]

    async def stray_echo():
        before = int(dut.led_fault.value)
        for level in (1, 0):
            dut.lower.value = level
            await Timer(US, "ps")
        return before, int(dut.led_fault.value)

    assert resume(stray_echo)() == (0, 1)


@scenario
def triggered_laser_stays_in_its_gate(bench, device):
    dut = bench.dut
    assert not resume(record)(dut.laser_trigger, US).size

    async def connect():
        cocotb.start_soon(wire(dut.laser_trigger, dut.upper, GATE_PS // 2))

    resume(connect)()
    for gates in (7, 96):
        device.configure(gates_per_pulse=gates, inputs="quarter-wave")
        runs = [device.acquire(periods=50 * gates) for _ in range(3)]
        assert len({run.arrivals.laser_gate for run in runs}) == 1
        assert [(run.arrivals.counts.max(), run.events) for run in runs] == [(100, 100)] * 3
    # The sampling phase must not move the pulses against the reference.
    before = resume(record)(dut.laser_trigger, 2 * US)
    device.configure(phase=9)
    times = np.append(before, resume(record)(dut.laser_trigger, 2 * US))
    assert sorted(set((times - before[0]) % (96 * GATE_PS))) in ([0, GATE_PS], [0, 95 * GATE_PS])


@scenario
def geared_levels_count_once(bench, device):
    delay_ps = setting("delay_ps")
    assert (device.info.gates_per_cycle, device.settings.inputs) == (8, "trigger")
    bench.on_start(random_avalanches(bench.rng, 1200), delay_ps=delay_ps)
    alignment = device.align(seconds=6e-6)

    offset_ps = (delay_ps - alignment.phase * alignment.phase_step_ps) % GATE_PS
    assert abs(offset_ps - GATE_PS / 2) < 170
    for drift_ps in (0, -130, 130):
        assert not mistakes(*bench.burst(device, periods=3000, delay_ps=delay_ps + drift_ps)), drift_ps
    assert mistakes(*bench.burst(device, periods=3000, delay_ps=delay_ps - offset_ps + GATE_PS))
    for gates in (np.arange(3000), 2 * np.arange(1500)):
        bench.on_start(gates, delay_ps=delay_ps)
        assert not mistakes(device.acquire(periods=3000), gates)


@scenario
def geared_selftest_and_lost_laser(bench, device):
    assert device.selftest(periods=501).passed
    with pytest.raises(InputError, match="inputs=trigger"):
        device.configure(inputs="two-comparators")

    async def stop():
        await bench.laser.stop(0)

    bench.on_start(np.arange(9), then=stop)
    assert "lock_lost" in device.acquire(periods=20_000).flags
