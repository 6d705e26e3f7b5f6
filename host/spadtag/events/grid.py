"""The grid that a pulsed laser or a gate leaves in intervals measured by a free-running clock."""

import numpy as np

from ..counts.tags import Ticks, Unit
from ..notices import Notice, Notices
from ..units import format_time
from ..wording import option

_MIN_INTERVALS = 200
_POINTS = 1 << 20
# A laser's rate is seldom stated better than to this share.
SAME_RATE = 0.01

# Ticks coarser than half the grid alias it, and such an alias stays below (2/π)² = 0.41.
_MIN_CONTRAST = 0.5


def find_grid(lengths: Ticks) -> float | None:
    """Return the step, in ticks, on whose multiples most intervals lie, if there is one."""
    if lengths.size < _MIN_INTERVALS:
        return None
    resolution = max(1, -(-4 * int(np.quantile(lengths, 0.9)) // _POINTS))
    points = min(_POINTS, 1 << (16 * int(lengths.max()) // resolution).bit_length())
    lengths = lengths[lengths < points * resolution]
    # The real part, because a grid has a tooth at zero and the edge of a dead time does not.
    spectrum = np.fft.rfft(np.bincount((lengths + resolution // 2) // resolution, minlength=points)[:points])
    contrast, size = spectrum.real / lengths.size, np.abs(spectrum) / lengths.size
    risen = np.flatnonzero((contrast > _MIN_CONTRAST) & (size > np.minimum.accumulate(size) + 0.25))
    if not risen.size:
        return None
    first = int(risen[0])
    step = points * resolution / (first + int(contrast[first : first + first // 4 + 1].argmax()))
    for _ in range(3):
        steps = np.rint(lengths / step)
        # Events between the teeth, as in off gates, would pull towards whichever tooth they were rounded to.
        steps[np.abs(lengths / step - steps) > 0.4] = 0
        step = float(steps @ lengths / (steps @ steps)) if steps.any() else step
    if step < 2 * resolution or np.cos(2 * np.pi * lengths / step).mean() < _MIN_CONTRAST:
        return None
    return step


def choose_grid(lengths: Ticks, tick_s: float, laser_hz: float | None) -> tuple[Unit, float, Notices]:
    """Return a histogram's unit, its length in ticks, and warnings. Bins across a grid would beat with it."""
    step = find_grid(lengths) or 1
    if laser_hz is not None and abs(step * tick_s * laser_hz - 1) < SAME_RATE:
        return "period", step, ()
    rounded = Notice(
        "on-a-grid",
        f"The events lie on a grid of {format_time(step * tick_s)}, and intervals are rounded to it. "
        f"If that is the laser's period, give {option('laser_hz', 1 / (step * tick_s))}.",
    )
    return "tick", step, (rounded,) * (step != 1)
