"""Finding the one peak or dip that stands out most from the pairs on both sides of it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.special

from ...counts.pairs import Differences, Floats

# The share of featureless histograms in which one may be found.
_FALSE_SHARE = 1e-4
# Each side of a window is this many times as wide, and at least this many bins.
_SIDE, _LEAST_SIDE = 4, 16
_LEAST_CONTRAST = 0.02
_LEAST_WINDOWS = 32
_CLEAR_SIGMAS = 3.5


def pulls(counts: Floats, expected: Floats) -> Floats:
    """Poisson's deviance as a signed number of σ, which holds for few counts too."""
    expected = np.maximum(expected, 1e-300)
    deviance = 2 * (counts * np.log(np.maximum(counts, 1e-300) / expected) - counts + expected)
    return np.sign(counts - expected) * np.sqrt(np.maximum(deviance, 0))


def _contrast(counts: Floats, expected: Floats, other: Floats, other_expected: Floats) -> Floats:
    """By how many σ some counts lie above other ones, each taken against what is expected of it."""
    level = (counts + other) / np.maximum(expected + other_expected, 1e-300)
    own = pulls(counts, level * expected)
    return np.sign(own) * np.hypot(own, pulls(other, level * other_expected))


@dataclass(frozen=True, eq=False)
class Feature:
    """A peak or a dip of some `pairs`. The others are in ticks.

    Attributes:
        error: the most by which the `centre` may be off.
        reach, width: how far from there it goes, and how wide its sharpest part is.
    """

    pairs: Differences
    is_peak: bool
    centre: float
    error: float
    reach: float
    width: float

    def holds(self, place: float, step: float) -> bool:
        """Tell whether a lag of `step` at `place` shows it as well as one at its centre, within the noise."""
        apart, step = abs(place - self.centre), max(step, self.pairs.width)
        if apart <= step / 2 or apart > self.reach + step / 2:
            return apart <= step / 2
        half = np.array([-0.5, 0.5]) * max(step, apart)
        best, here = (self.pairs.rebinned(at + half) for at in (self.centre, place))
        better = _contrast(best.counts, best.expected, here.counts, here.expected)[0]
        return bool((better if self.is_peak else -better) < _CLEAR_SIGMAS)


class _Window(NamedTuple):
    sigmas: float
    start: int
    size: int


def find_feature(pairs: Differences) -> Feature | None:
    """Try windows of every width and place. A narrow feature that lies on a broad peak goes before it."""
    bins = pairs.counts.size
    sums = np.pad(np.cumsum([pairs.counts, pairs.expected], axis=1), ((0, 0), (1, 0)))
    scans = {1 << n: _scan(sums, 1 << n) for n in range(max(bins // 3, 1).bit_length())}
    least = -scipy.special.ndtri(_FALSE_SHARE / (4 * bins))

    def strongest(parent: _Window | None) -> _Window | None:
        found = []
        for size, (starts, sigmas) in scans.items():
            if parent is not None:
                within = np.abs(starts + size / 2 - parent.start - parent.size / 2) <= parent.size / 2
                # A dip may lie in any peak. Otherwise only what is much narrower is a feature of its own.
                dips = (parent.sigmas > 0) & (sigmas < 0) & (2 * size <= parent.size)
                sigmas = sigmas * (within & (dips | (sigmas * parent.sigmas > 0) & (8 * size <= parent.size)))
            at = np.abs(sigmas).argmax()
            found.append(_Window(float(sigmas[at]), int(starts[at]), size))
        clear = [window for window in found if abs(window.sigmas) > least]
        return max(clear, key=lambda one: (bool(parent) and one.sigmas < 0, abs(one.sigmas)), default=None)

    if (window := strongest(None)) is None:
        return None
    widest = window
    while narrower := strongest(window):
        window, widest = narrower, widest if narrower.sigmas * window.sigmas > 0 else narrower
    width = pairs.width
    return Feature(
        pairs,
        is_peak=window.sigmas > 0,
        centre=_centre(pairs, window),
        error=2 * window.size * width / abs(window.sigmas),
        width=window.size * width,
        reach=(widest.size - 0.5) * width,
    )


def _scan(sums: Floats, size: int) -> tuple[np.ndarray, Floats]:
    """Return where windows of `size` bins start, and by how many σ each passes the nearer of its sides."""
    bins, side = sums.shape[1] - 1, max(_SIDE * size, _LEAST_SIDE)
    starts = np.arange(0, bins - size + 1, max(size // 4, 1))
    before, start, stop, after = (sums[:, (starts + n).clip(0, bins)] for n in (-side, 0, size, size + side))
    own, sides = stop - start, (start - before, after - stop)
    left, right = (_contrast(own[0], own[1], one[0], one[1]) for one in sides)
    if size == 1:
        # A bin at either end has only one side.
        left[0], right[-1] = right[0], left[-1]
    sigmas = np.where(np.abs(left) < np.abs(right), left, right) * (left * right > 0)
    beside = sides[0] + sides[1]
    sigmas *= np.abs(own[0] * beside[1] - own[1] * beside[0]) > _LEAST_CONTRAST * own[1] * beside[0]
    if bins >= _LEAST_WINDOWS * size:
        # The pairs of bunched light, or of a tagger with uneven ticks, scatter more than Poisson's.
        sigmas /= max(float(np.median(np.abs(left))) / 0.6745 / 1.5, 1)
    return starts, sigmas


def _centre(pairs: Differences, window: _Window) -> float:
    """Return the place of the highest or the lowest point, after smoothing over the window's width."""
    if window.size == 1:
        return float(pairs.centres[window.start])
    size, step = window.size * pairs.width, window.size * pairs.width / 32
    middle = pairs.edges[window.start] + size / 2
    part = pairs.rebinned(middle + step * (np.arange(-64, 66) - 0.5))
    counts, expected = (np.convolve(one, np.hanning(65), "valid") for one in (part.counts, part.expected))
    ratio = np.sign(window.sigmas) * counts / np.maximum(expected, 1e-300)
    return float(middle + step * (np.argmax(np.where(expected > 0, ratio, -np.inf)) - 32))
