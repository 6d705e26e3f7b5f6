"""What surrounds the FPGA on a bench: the USB bridge, the laser, the PLLs and the comparators.

Times are whole picoseconds.
"""

import os
from collections import deque
from itertools import islice

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.task import resume
from cocotb.triggers import FallingEdge, Timer

from spadtag_gateware.link import frames, registers

US = 1_000_000


def setting(name, default=None):
    return float(os.environ.get(f"BENCH_{name}", default))


PERIOD_PS = int(setting("period_ps", 10_000))
GATE_PS = PERIOD_PS // 2


def now():
    return round(get_sim_time("ps"))


async def until(time_ps):
    if (wait := round(time_ps) - now()) > 0:
        await Timer(wait, "ps")


def start_clock(pin, period_ps):
    clock = Clock(pin, 2 * round(period_ps / 2), "ps", impl="gpi")
    clock.start()
    return clock


class Uart:
    """The host library's transport, as single bits at `baud`.

    `after_write` maps a register's name to a coroutine function, which starts once the board has received
    a write to it. That lets a scenario act at a known moment inside a blocking call of the library.
    """

    quiet_s = 0.2e-3

    def __init__(self, rx, tx, baud):
        self._rx, self._tx = rx, tx
        self._bit_ps = 1e12 / baud
        self._received, self._edges_ps = bytearray(), deque()
        self._last_edge_ps = 0
        self.after_write = {}
        rx.value = 1
        cocotb.start_soon(self._listen())

    async def _listen(self):
        """Only note the edges, since Python is what a simulation spends its time in."""
        await FallingEdge(self._tx)
        change = self._tx.value_change
        while True:
            self._edges_ps.append(now())
            await change

    def _decode(self):
        """Sample each bit in its middle. The first edge in hand is always a falling one."""
        edges, self._last_edge_ps = (
            self._edges_ps,
            self._edges_ps[-1] if self._edges_ps else self._last_edge_ps,
        )
        while len(edges) > 1 and edges[0] + 9.5 * self._bit_ps <= now():
            began, level, bits = edges.popleft(), 0, []
            for index in range(10):
                while edges and edges[0] <= began + (index + 0.5) * self._bit_ps:
                    edges.popleft()
                    level ^= 1
                bits.append(level)
            if (bits[0], bits[9]) == (0, 1):
                self._received.append(sum(bit << place for place, bit in enumerate(bits[1:9])))
            elif not level:
                # The line is still low, so its next edge begins no byte.
                edges.appendleft(min([began + 10 * self._bit_ps, *islice(edges, 1)]))

    @resume
    async def write(self, data):
        bits = [bit for byte in data for bit in (0, *(byte >> place & 1 for place in range(8)), 1)]
        began = now()
        for index in np.flatnonzero(np.diff(bits, prepend=1)).tolist():
            await until(began + index * self._bit_ps)
            self._rx.value = bits[index]
        await until(began + len(bits) * self._bit_ps)
        request = data[-frames.REQUEST_BYTES :]
        for name, action in self.after_write.items():
            if request[2:5] == bytes([frames.OP_WRITE]) + registers.ADDRESS[name].to_bytes(2, "little"):
                cocotb.start_soon(action())

    @resume
    async def read(self, size):
        began = now()
        self._decode()
        while (missing := size - len(self._received)) > 0:
            if now() - max(began, self._last_edge_ps) > self.quiet_s * 1e12:
                break
            await until(now() + 10 * missing * self._bit_ps)
            self._decode()
        data = bytes(self._received[:size])
        del self._received[:size]
        return data

    @resume
    async def sleep(self, time_s):
        await until(now() + time_s * 1e12)

    @resume
    async def now_s(self):
        return now() / 1e12

    def close(self):
        pass


class Laser:
    """The reference, whose edges fall on whole periods, and a PLL that follows it `phase` steps later."""

    def __init__(self, dut, step_ps):
        self._dut, self._step_ps = dut, step_ps
        self._reference = self._output = None
        cocotb.start_soon(self._follow_phase())

    async def _restart_output(self):
        if self._output is not None:
            self._output.stop()
        await until((now() // PERIOD_PS + 1) * PERIOD_PS + int(self._dut.phase.value) * self._step_ps)
        self._output = start_clock(self._dut.laser_clock, PERIOD_PS)

    async def _follow_phase(self):
        while True:
            self._dut.phase_ready.value = 1
            await self._dut.phase.value_change
            self._dut.phase_ready.value = 0
            await Timer(US, "ps")
            if self._reference is not None:
                await self._restart_output()

    async def start(self):
        await until((now() // PERIOD_PS + 1) * PERIOD_PS)
        self._reference = start_clock(self._dut.reference, PERIOD_PS)
        await self._restart_output()
        self._dut.laser_locked.value = 1

    async def stop(self, level):
        """Stop dead at `level`. The PLL's lock output stays high, which is the worst that one can do."""
        clock = self._dut.laser_clock
        await (clock.rising_edge if level else clock.falling_edge)
        await Timer(1000, "ps")
        self._output.stop()
        self._reference.stop()
        self._reference = self._output = None
        self._dut.reference.value = level


def random_avalanches(rng, periods, on=0.5, off=0.1):
    """The gates that fire. Even gates have the laser."""
    return np.flatnonzero(rng.random((periods, 2)) < [on, off])


async def fire(dut, gates, *, delay_ps, rng, width_ps=1000, jitter_ps=100):
    """Send the peaks and echoes of avalanches in `gates`, counted from the next laser pulse."""
    origin = (now() // PERIOD_PS + 2) * PERIOD_PS + delay_ps
    # The echo of an avalanche cancels the peak of one in the next gate.
    pulses = [(dut.upper, gate) for gate in np.setdiff1d(gates, gates + 1)]
    pulses += [(dut.lower, gate) for gate in np.setdiff1d(gates + 1, gates)]
    edges = []
    for pin, gate in pulses:
        rise = origin + gate * GATE_PS + rng.normal(0, jitter_ps)
        edges += [(rise, pin, 1), (rise + width_ps, pin, 0)]
    for time_ps, pin, level in sorted(edges, key=lambda edge: edge[0]):
        await until(time_ps)
        pin.value = level


async def trigger(dut, gates, *, delay_ps, rng, aperture_ps=321):
    """Send a Schmitt trigger's level, high through `gates`. Each edge is off by up to an aperture."""
    origin = (now() // PERIOD_PS + 2) * PERIOD_PS + delay_ps
    for gate in np.setxor1d(gates, gates + 1):
        await until(origin + gate * GATE_PS + rng.uniform(-aperture_ps, aperture_ps))
        dut.upper.value = int(gate in gates)


async def wire(source, sink, delay_ps):
    async def arrive(level):
        await Timer(delay_ps, "ps")
        sink.value = level

    while True:
        await source.value_change
        cocotb.start_soon(arrive(int(source.value)))


async def record(pin, duration_ps):
    """The times at which `pin` changes."""
    times = []

    async def note():
        while True:
            await pin.value_change
            times.append(now())

    task = cocotb.start_soon(note())
    await Timer(duration_ps, "ps")
    task.cancel()
    return np.array(times)
