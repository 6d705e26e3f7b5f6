"""A fast stand-in for a board's lag meter, written from the times of the edges, for the real phase check.

One level flips at each reference edge. The core copies it at its next edge, and the copy reaches its sampler
`skew_ps` later. Each cycle of the oscillator counts a hit if the two differ.
"""

from types import SimpleNamespace
from unittest import mock

import numpy as np

from spadtag import Settings
from spadtag.instrument import phase_check

# The laser's rate, the oscillator's, the gates in a cycle, and the phase steps with their size.
BUILDS = {
    "hx8k-80": (80e6, 12e6, 2, 31, 150),
    "hx8k-100": (100e6, 12e6, 2, 31, 150),
    "ulx3s-80": (80e6, 25e6, 2, 32, 195.3),
    "ulx3s-100": (100e6, 25e6, 2, 24, 208.3),
    "ulx3s-125": (125e6, 25e6, 2, 20, 200),
    "ecpix5-100": (100e6, 100e6, 2, 24, 208.3),
    "ecpix5-400": (400e6, 100e6, 8, 8, 156.25),
}
_ROUND_TRIP_S, _JITTER_PS, _REFERENCE_PERIODS = 1e-3, 20, 1 << 18
_ONE = 1 << 60


def _floor_sum(count, divisor, step, first):
    """Return the sum of ``(first + n * step) // divisor`` for n below `count`, by Euclid's reduction."""
    total = 0
    while count:
        total += step // divisor * (count * (count - 1) // 2) + first // divisor * count
        step, first = step % divisor, first % divisor
        count, first = divmod(step * count + first, divisor)
        divisor, step = step, divisor
    return total


class Meter:
    def __init__(self, build, *, ppm, lag_ps, skew_ps, gain=1.0, seed=0):
        self.laser_hz, self.oscillator_hz, self.width, self.steps, self.step_ps = BUILDS[build]
        self.true_hz = self.laser_hz * (1 + ppm * 1e-6)
        self.cycle_ps = 1e12 * self.width / 2 / self.true_hz
        self.lag_ps, self.skew_ps, self.gain, self.phase = lag_ps, skew_ps, gain, 0
        self.random = np.random.default_rng(seed)
        self.start = 2 * self.random.random()
        self.samples = self.hits = 0

    def _before(self, edge, count):
        """Sum the whole cycles since `edge` over the next `count` samples."""
        step = round(1e12 / self.oscillator_hz / self.cycle_ps * _ONE)
        return _floor_sum(count, _ONE, step, round((self.start - edge) * _ONE) + self.samples * step)

    def sleep(self, time_s):
        count = round(time_s * self.oscillator_hz)
        lag_ps = (self.lag_ps + self.gain * self.phase * self.step_ps) % self.cycle_ps
        delay, spread = (lag_ps + self.skew_ps) / self.cycle_ps, _JITTER_PS / self.cycle_ps
        first, second = (
            [self._before(edge + spread * at, count) for at in (-1, 0, 1)] for edge in (0, delay)
        )
        # A sample within the jitter of an edge may fall on either side of it.
        near = first[0] - first[2] + second[0] - second[2]
        flips = (sum(first) - sum(second)) / 3 + self.random.normal(0, (2 * near / 9) ** 0.5)
        self.hits += count - abs(round(flips) - count)
        self.samples += count

    def read_registers(self, *_):
        self.sleep(_ROUND_TRIP_S * self.random.uniform(0.9, 1.1))
        return {"lag_samples": self.samples % 2**32, "lag_hits": self.hits % 2**32}

    def check(self):
        info = SimpleNamespace(
            revision=2,
            phase_steps=self.steps,
            phase_step_ps=self.step_ps,
            laser_hz=self.laser_hz,
            oscillator_hz=self.oscillator_hz,
            gates_per_cycle=self.width,
        )
        periods = _REFERENCE_PERIODS * self.width / 2
        cycles = int(periods * self.oscillator_hz / self.true_hz + self.random.random())
        measured_hz = periods * self.oscillator_hz / cycles
        status = SimpleNamespace(ready=True, reference_hz=measured_hz, _resolution=2 / cycles)

        def recorder(bench, settings):
            self.phase = settings.phase
            self.sleep(self.random.uniform(5e-3, 15e-3))
            return self

        self.transport = self
        with mock.patch.multiple(phase_check, Recorder=recorder, settled_status=lambda *_, **__: status):
            return phase_check.check_phase(SimpleNamespace(info=info, link=self), Settings())
