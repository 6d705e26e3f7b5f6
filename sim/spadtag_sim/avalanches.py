"""A seeded stream of avalanches, drawn by compiled code."""

import ctypes
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .compiler import cached_library, compile_source
from .signals import Gates

_SOURCE = Path(__file__).with_name("avalanches.cpp")


class _State(ctypes.Structure):
    _fields_ = (
        ("random", ctypes.c_uint64),
        ("chance", ctypes.c_double * 3),
        ("off_gain", ctypes.c_double),
        ("released", ctypes.c_void_p),
        *((name, ctypes.c_int64) for name in ("tail_gates", "dead_gates", "cumulative")),
        ("due", ctypes.c_void_p),
        *((name, ctypes.c_int64) for name in ("ring_mask", "gate", "blind_until", "last_due", "weak_until")),
        ("gates_per_pulse", ctypes.c_int64),
    )


@cache
def _library() -> ctypes.CDLL:
    library = cached_library(_SOURCE, "", lambda folder: compile_source(_SOURCE, folder))
    library.next_avalanches.restype = ctypes.c_int64
    library.next_avalanches.argtypes = [
        ctypes.POINTER(_State),
        ctypes.c_int64,
        ctypes.c_void_p,
        ctypes.c_void_p,
    ]
    return library


class Avalanches:
    """The gates in which a diode fires.

    Arguments:
        chances: for a period, those of a primary avalanche in an on gate, in an off gate, and in an on gate
            within a period of an avalanche. They hold for `steady_periods`, or for ever.
        gates_per_pulse: one gate in so many is an on gate.
        off_gain: the chance that a carrier released in an off gate starts an avalanche.
        release_rates: the mean number of carriers that an avalanche's traps release in each gate after
            its dead time.
    """

    def __init__(
        self,
        chances: Callable[[float], tuple[float, float, float]],
        release_rates: NDArray[np.float64],
        *,
        dead_gates: int,
        cumulative: bool,
        seed: np.random.SeedSequence,
        off_gain: float = 1.0,
        steady_periods: int | None = None,
        gates_per_pulse: int = 2,
    ) -> None:
        self._chances, self._steady_periods = chances, steady_periods
        self._released = np.cumsum(release_rates)
        self._due = np.zeros(1 << (dead_gates + release_rates.size).bit_length(), np.uint8)
        self._state = _State(
            random=int(seed.generate_state(1, np.uint64)[0]),
            off_gain=off_gain,
            gates_per_pulse=gates_per_pulse,
            released=self._released.ctypes.data,
            tail_gates=release_rates.size,
            dead_gates=dead_gates,
            cumulative=cumulative,
            due=self._due.ctypes.data,
            ring_mask=self._due.size - 1,
        )

    def next(self, periods: int, lit: NDArray[np.bool_] | None = None) -> Gates:
        """Return the avalanches of the next `periods`, as gates counted from the first of them.

        `lit` marks the periods in which a photon from elsewhere is detected.
        """
        found = np.empty(2 * periods, np.int64)
        count, step = 0, self._steady_periods or max(periods, 1)
        for first in range(0, periods, step):
            size = min(step, periods - first)
            self._state.chance = self._chances((self._state.gate + size) / 2)
            photons = None if lit is None else lit[first:].ctypes.data
            more = _library().next_avalanches(self._state, 2 * size, found[count:].ctypes.data, photons)
            found[count : count + more] += 2 * first
            count += more
        return found[:count].copy()
