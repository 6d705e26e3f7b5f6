"""The laser's trigger, at its pin."""

import numpy as np
import pytest
from amaranth import ClockDomain, Module
from amaranth.sim import Simulator

from spadtag_gateware.clocks.trigger import LaserTrigger


@pytest.mark.parametrize("width", [2, 4, 8, 10])
def test_it_fires_for_one_gate_in_n_and_only_when_enabled(width):
    m, found = Module(), {}
    m.domains.sync = ClockDomain()
    m.submodules.dut = dut = LaserTrigger(width)

    async def bench(ctx):
        for gates in (0, width + 1, 97, 2 * width, 0, 31):
            ctx.set(dut.gates, gates)
            ctx.set(dut.enable, gates > 0)
            levels = found[gates] = []
            for _ in range(300):
                for level in (1, 0):
                    ctx.set(dut.reference, level)
                    await ctx.delay(5e-9)
                    if width == 2 or level:
                        levels += [ctx.get(dut.pin) >> bit & 1 for bit in range(len(dut.pin))]

    simulator = Simulator(m)
    simulator.add_testbench(bench)
    simulator.run()
    assert not any(found.pop(0))
    for gates, levels in found.items():
        # The count from the setting before runs out first.
        steps = np.diff(np.flatnonzero(levels))
        assert set(steps[3:]) == {gates}
        assert steps.min() >= width
