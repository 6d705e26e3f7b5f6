"""Whether the phase steps really move the core's clock against the laser reference.

The lag meter samples on the oscillator's cycles, so it relies on the oscillator drifting past the laser.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..counts.settings import Settings
from ..errors import DeviceError
from ..notices import Notice, Notices
from .identity import Info, settled_status
from .recorder import Bench, Recorder

_PROBES, _MOST_UNSURE_PROBES = 8, 2
# Tap sizes vary by 15 % from chip to chip.
_STEP_TOLERANCE = 0.4
# Shares of the whole scan: the error of a reading that counts as sure, and its distance from the fitted line.
_MOST_ERROR, _MOST_MISFIT = 0.1, 0.06
# A laser within a few ppm of a multiple of the oscillator drifts past it slowly, and needs the longer ones.
_COUNTING_S = (0.2e-3, 2.5e-3, 30e-3, 300e-3)
# Unequal, so that no beat between the two clocks fits all of them.
_PARTS = np.array([0.13, 0.29, 0.08, 0.31, 0.19])
_GAINS = np.linspace(0, 3, 601)


@dataclass(frozen=True)
class PhaseCheck:
    """What was `found` of the steps. `passed` is None if they could not be measured."""

    passed: bool | None
    found: str

    @property
    def warnings(self) -> Notices:
        """What a user must know of a check that neither passed nor failed."""
        return (
            Notice(
                "phase-not-measurable",
                "The phase steps are not measurable, because the laser is too nearly in step with the "
                "board's oscillator. That is no fault. A clear edge in the scan of `align` shows that they "
                "work.",
            ),
        ) * (self.passed is None)


class _Reading(NamedTuple):
    """A lag and its error, in laser periods.

    `unrest` is the swing of the hits over the swing that jitter alone would give, if the oscillator were in
    step with the laser. It is infinite where the laser's measured rate rules that out.
    """

    lag: float
    error: float
    unrest: float


def check_phase(bench: Bench, settings: Settings) -> PhaseCheck | None:
    """Measure the clock's lag at several phases. Returns None for a board with no lag meter or no steps."""
    info = bench.info
    if not info.revision or info.phase_steps < 2:
        return None
    phases = np.unique(np.linspace(0, info.phase_steps - 1, _PROBES).round().astype(int))
    built = phases * info.phase_step_ps * 1e-12 * info.laser_hz
    found = PhaseCheck(None, "not measurable")
    for counting_s in _COUNTING_S:
        readings: list[_Reading] = []
        for phase in phases:
            readings.append(_read(bench, replace(settings, clock="laser", phase=phase), counting_s))
            unsure = sum(reading.error > _MOST_ERROR * built[-1] for reading in readings)
            if unsure > _MOST_UNSURE_PROBES * phases.size // _PROBES or _in_step(readings):
                break
        else:
            before, found = found, _verdict(info, built, *np.transpose(readings)[:2])
            # An error is only an estimate, so a fault is looked for again with a longer count.
            if found.passed or before.passed is False:
                break
    return found


def _in_step(readings: list[_Reading]) -> bool:
    """Tell whether the oscillator may be sampling a few fixed places, which say little of the lag.

    A beat's swing does not grow with the count as jitter's does, so a longer count tells them apart.
    """
    return len(readings) > 2 and 0.4 < np.median([reading.unrest for reading in readings]) < 1.8


def _folded(lags: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the distance to the nearest whole period.

    The meter's two levels have a skew, and the reading runs backwards over that part of a cycle. It then
    jumps to its mirror image. This distance is the same either way.
    """
    return np.abs(lags - np.rint(lags))


def _verdict(
    info: Info, built: NDArray[np.float64], lags: NDArray[np.float64], errors: NDArray[np.float64]
) -> PhaseCheck:
    """Fit a lag that moves by some multiple of the `built` one, in either direction, through any reading."""
    moves = _GAINS[:, None, None] * (built - built[:, None])
    lines = np.concatenate([lags[:, None] + moves, lags[:, None] - moves], axis=1)
    misfits = np.abs(_folded(lines) - _folded(lags))
    # One probe may meet the jump, and read a mix of its two sides.
    kept = np.sort(misfits / (errors + _MOST_MISFIT * built[-1]), axis=-1)[..., : max(lags.size - 1, 2)]
    best = np.unravel_index(np.argmin((kept**2).sum(axis=-1)), kept.shape[:-1])
    gain = float(_GAINS[best[0]])
    step_ps = gain * info.phase_step_ps
    if kept[best].max() > 1:
        return PhaseCheck(
            False, f"the phase steps move the clock unevenly, not by {info.phase_step_ps:.0f} ps"
        )
    if abs(gain - 1) > _STEP_TOLERANCE:
        return PhaseCheck(
            False, f"a phase step moves the clock by {step_ps:.0f} ps, not {info.phase_step_ps:.0f}"
        )
    return PhaseCheck(True, f"{step_ps:.0f} ps each")


def _read(bench: Bench, settings: Settings, counting_s: float) -> _Reading:
    """Measure how long after the reference the core's clock rises."""
    recorder, link, info = Recorder(bench, settings), bench.link, bench.info
    totals = [link.read_registers("lag_samples", "lag_hits")]
    for share in _PARTS:
        link.transport.sleep(float(share) * counting_s)
        totals.append(link.read_registers("lag_samples", "lag_hits"))
    status = settled_status(link, info, internal=False)
    if not (status.ready and status.reference_hz):
        raise DeviceError(
            "The laser reference was lost while the phase was checked. Steady it and try again."
        )
    samples, hits = (
        np.array([(total[name] - totals[0][name]) % 2**32 for total in totals])
        for name in ("lag_samples", "lag_hits")
    )
    share = hits[-1] / samples[-1]
    # The hits swing about their mean with the beat of the clocks, and each end of the count catches some.
    swing = float(np.ptp(hits - share * samples))
    error = 2 * swing / samples[-1]

    periods = info.gates_per_cycle // 2
    ratio = Fraction(recorder.laser_hz / periods / info.oscillator_hz).limit_denominator(100)
    apart = abs(status.reference_hz / periods / info.oscillator_hz / ratio - 1)
    unsettled = share * ratio.denominator % 1
    by_jitter = math.sqrt(samples[-1] * unsettled * (1 - unsettled) / ratio.denominator)
    unrest = (swing + 1) / (by_jitter + 1) if apart <= status._resolution else math.inf
    if unrest < 3 and by_jitter < 3:
        # No sample crossed an edge during this count, so the lag is known only to their spacing.
        error = max(error, 1 / ratio.denominator)
    return _Reading(share * periods, error * periods, unrest)
