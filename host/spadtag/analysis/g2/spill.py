"""The share of each peak that lies in the lags beside its own, from the shape of the peaks.

A peak is taken as a two-sided exponential, blurred by Gaussian jitter, on a flat floor. A mixture of such
shapes is fitted only if one does not serve, because its longest tails are hard to tell from the floor.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.optimize
from numpy.typing import NDArray

from ...counts.pairs import Comb, Floats, Survey

# In periods.
_LIFETIMES = (0, *np.geomspace(0.005, 0.7, 100))
_JITTERS = (0.004, 0.008, 0.014, 0.02, 0.03, 0.04, 0.06, 0.08, 0.12, 0.18)
# By how much a mixture must lower the chi-square.
_MIXTURE_GAIN = 12
_LONGEST_IN_MIXTURE = 0.4
_LEAST_SPILL = 1e-4
_POINTS, _PERIODS, _REACH = 256, 16, 6
_BINS, _LEAST_BINS_A_PERIOD, _RESAMPLES = 32, 8, 24


class Spill(NamedTuple):
    """The `shares` of a peak in its own lag and in each one around it, and the `error` of the first."""

    shares: Floats
    error: float

    @property
    def lost(self) -> float:
        """The share outside its own lag."""
        return float(1 - self.shares[_REACH])

    def undone(self, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """Return what each lag would hold, were the peaks narrow. The ends are taken to go on level."""
        weights = np.fft.fftshift(np.fft.ifft(1 / np.fft.fft(np.fft.ifftshift(self.shares))).real)
        mended, variances = (
            np.convolve(np.pad(some, _REACH, "edge"), weights**power, "valid")
            for some, power in ((values, 1), (errors**2, 2))
        )
        # An emitter cannot give its photons out of turn, which the shape does not know of.
        unsure = np.hypot(self.error / self.lost, self.lost / 2) * (mended - values)
        return mended, np.sqrt(variances + unsure**2)


class _Shapes(NamedTuple):
    """For each lifetime and jitter: one detector's arrivals and the peak, over a period; and its shares."""

    lifetimes: Floats
    jitters: Floats
    arrivals: Floats
    folded: Floats
    shares: Floats


@cache
def _shapes() -> _Shapes:
    lifetimes, jitters = (np.ravel(each)[:, None] for each in np.meshgrid(_LIFETIMES, _JITTERS))
    turns = 2 * np.pi * np.fft.rfftfreq(_POINTS * _PERIODS, 1 / _POINTS)
    spectra = np.exp(-((turns * jitters) ** 2) / 4) / (1 + 1j * turns * lifetimes)
    # Point 0 is then the start of the peak's own lag.
    peaks = np.fft.irfft(np.abs(spectra) ** 2 * np.exp(-1j * turns * (0.5 - 0.5 / _POINTS)))
    peaks = peaks.reshape(-1, _PERIODS, _POINTS)
    shares = np.roll(peaks.sum(axis=2), _REACH, axis=1)[:, : 2 * _REACH + 1]
    return _Shapes(
        lifetimes.ravel(),
        jitters.ravel(),
        np.fft.irfft(spectra[:, ::_PERIODS]).clip(0) * _POINTS,
        peaks.sum(axis=1) * _POINTS,
        shares / shares.sum(axis=1, keepdims=True),
    )


def find_spill(survey: Survey, comb: Comb, centre: float) -> Spill | None:
    """Fit the peaks that are away from the one at `centre`. Gives None if they show no spill, or cannot."""
    pairs, shapes = survey.pairs, _shapes()
    used = np.abs(pairs.centres - centre) > 1.5 * comb.step
    if comb.step < _LEAST_BINS_A_PERIOD * pairs.width or not pairs.counts[used].any():
        return None
    points = (((pairs.centres[used] - comb.phase) / comb.step + 0.5) % 1 * _POINTS).astype(int) % _POINTS
    seen, due = (np.bincount(points, one[used], _POINTS) for one in (pairs.counts, pairs.expected))
    # Both sides of a peak go in the same bins.
    bins = np.abs(2 * np.arange(_POINTS) + 1 - _POINTS) * _BINS // _POINTS == np.arange(_BINS)[:, None]
    seen, gathering = bins @ seen, bins * due * seen.sum() / due.sum()
    design = gathering @ np.vstack([shapes.folded, np.ones(_POINTS)]).T

    weights = 1 / np.sqrt(seen + 1)
    best = int(np.argmin(_misfits(design * weights[:, None], seen * weights)))
    peak, floor = scipy.optimize.nnls(design[:, [best, -1]] * weights[:, None], seen * weights)[0]
    lit = np.sqrt(peak / (peak + floor))
    shared = gathering @ _covariance(lit * shapes.arrivals[best] + 1 - lit) @ gathering.T
    noise = np.linalg.cholesky(np.diag(seen + 1) + shared * sum(1 / count for count in survey.singles))
    design, values = np.linalg.solve(noise, design), np.linalg.solve(noise, seen)

    def fitted(values: Floats, kept: NDArray[np.bool_]) -> tuple[Floats, float]:
        amounts, misfit = scipy.optimize.nnls(design[:, np.append(kept, True)], values, maxiter=10_000)
        mixed = amounts[:-1] @ shapes.shares[kept] + 1e-12 * shapes.shares[0]
        return mixed / mixed.sum(), misfit**2

    def alike(values: Floats) -> NDArray[np.bool_]:
        """The best shape and those beside it, since the truth lies between the ones that are tried."""
        row, column = np.divmod(np.arange(shapes.jitters.size), len(_LIFETIMES))
        at = np.argmin(_misfits(design, values))
        return (np.abs(row - row[at]) <= 1) & (np.abs(column - column[at]) <= 2)  # type: ignore[no-any-return]

    many = (shapes.jitters <= shapes.jitters[alike(values)].max()) & (shapes.lifetimes <= _LONGEST_IN_MIXTURE)
    one_serves = fitted(values, alike(values))[1] < fitted(values, many)[1] + _MIXTURE_GAIN
    shares, *again = (
        fitted(each, alike(each) if one_serves else many)[0]
        for each in (values, *np.random.default_rng(0).normal(values, 1, (_RESAMPLES, _BINS)))
    )
    spill = Spill(shares, float(np.std([each[_REACH] for each in again])))
    return spill if spill.lost > _LEAST_SPILL else None


def _covariance(arrivals: Floats) -> Floats:
    """How one event moves the whole peak. Each makes many pairs, so those scatter more than Poisson's."""
    partners = arrivals[(np.arange(_POINTS)[:, None] + np.arange(_POINTS) - _POINTS // 2) % _POINTS]
    return np.cov(partners, aweights=arrivals, bias=True)


def _misfits(design: Floats, values: Floats) -> Floats:
    """Return the chi-square of each shape alone, with a floor that is not negative."""
    shapes, floor = design[:, :-1], design[:, -1:]
    beyond = shapes - floor * (floor.T @ shapes) / (floor.T @ floor)
    heights = values @ beyond / ((beyond**2).sum(axis=0) + 1e-300)
    floors = (floor.T @ (values[:, None] - shapes * heights)).clip(0) / (floor.T @ floor)
    heights = ((values[:, None] - floor * floors) * shapes).sum(axis=0) / ((shapes**2).sum(axis=0) + 1e-300)
    misfits: Floats = ((values[:, None] - shapes * heights - floor * floors) ** 2).sum(axis=0)
    return misfits
