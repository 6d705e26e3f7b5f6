"""The level that g2 is measured against: that of the singles, or that of the lags around the delay."""

from typing import NamedTuple

import numpy as np
import scipy.special
from numpy.typing import NDArray

from ...counts.pairs import Differences, Floats, Pairs
from ...notices import Notice, Notices
from ...units import format_time
from ...wording import option
from .features import pulls
from .lags import Findings, Lags

_SIGMAS, _FLANK_SIGMAS, _AT_DELAY_SIGMAS = 4.5, 2, 3
# The share of a peak that afterpulses may leave at each of the other lags, on average.
_AFTERPULSE_SHARE = 0.004
# A peak is distinct from the bunching below it if it is this much higher, and no wider than this.
_SHARP_HEIGHT, _SHARP_LAGS = 1.5, 8
# Bunching has ended where it has fallen to this share.
_ENDED_SHARE = 0.1


class Level(NamedTuple):
    """A multiple of what the singles give. If it is from the other lags, `seen` is the pairs in those."""

    ratio: float = 1.0
    seen: float = 0.0
    warnings: Notices = ()


class _Sum(NamedTuple):
    seen: float
    steady: float
    slack: float

    @classmethod
    def of(cls, pairs: Pairs, bins: Differences, chosen: NDArray[np.bool_]) -> "_Sum":
        steady = bins.expected[chosen].sum()
        scatter = (bins.expected * np.sqrt(pairs.unshared_variance(bins)))[chosen].sum()
        return cls(bins.counts[chosen].sum(), steady, _SIGMAS * scatter)

    @property
    def ratio(self) -> float:
        return self.seen / self.steady

    def sign(self, least: float = 1, extra: float = 0) -> int:
        """Return 1 if clearly above steady light and `extra` pairs, -1 if below `least` of it, or else 0."""
        due = np.clip([self.seen], least * self.steady - self.slack, self.steady + self.slack + extra)
        pull = float(pulls(np.array([self.seen]), due)[0])
        return int(np.sign(pull)) if abs(pull) > _SIGMAS and self.steady > 0 else 0


def extent(sigmas: Floats, at: int, *, by_pulse: bool) -> slice:
    """Return the lags of the peak or dip at `at`: those on each side until one no longer stands out.

    Only with no laser does jitter spread it. The periods beside a pulse hold afterpulses.
    """
    if by_pulse or abs(sigmas[at]) < _SIGMAS:
        return slice(at, at + 1)
    ends = np.flatnonzero(np.pad(np.sign(sigmas[at]) * sigmas < _FLANK_SIGMAS, 1, constant_values=True)) - 1
    return slice(ends[ends < at][-1] + 1, ends[ends > at][0])


def find_level(pairs: Pairs, lags: Lags, findings: Findings, *, by_singles: bool) -> Level:
    """Take the singles, unless the lags around a dip or a sharp peak show that the light blinks."""
    near, at = pairs.counted.rebinned(lags.near), lags.delay - lags.first
    counts, expected = near.counts, near.expected
    ratios = counts / np.maximum(expected, 1e-300)
    usual = max(float(np.median(ratios[expected > 0])), min(1, counts.sum() / expected.sum()))
    sigmas = pulls(counts, expected * usual)
    centre = int(np.abs(sigmas).argmax())
    centre = centre if abs(sigmas[centre]) > max(_SIGMAS, abs(sigmas[at]) + 1) else at
    own = extent(sigmas, centre, by_pulse=lags.by_pulse)
    width, distance = own.stop - own.start, np.abs(np.arange(counts.size) - centre)
    # The flanks go on below the noise, so as many lags again are left out on each side.
    others = (np.arange(counts.size) != at) & (distance > min(1.5 * (width - 1), distance.max() - 4))
    local = _Sum.of(pairs, near, others)
    far = _far(pairs, max(near, pairs.survey.pairs, key=lambda one: one.edges[-1] - one.edges[0]), lags.place)

    stands_out = abs(sigmas[centre]) > _AT_DELAY_SIGMAS
    is_dip, is_peak = stands_out and sigmas[centre] < 0, stands_out and sigmas[centre] > 0
    # Beside a peak of photon pairs both detectors are often dead together, which takes pairs away.
    heralded = is_peak * max((counts - expected)[own].sum(), 0) / min(pairs.singles)
    least = max(1 - heralded, 0) * (0.9 if is_peak else 0.5)
    wide_dip = is_dip and width > 1
    if (far.sign(least) < 0 and not wide_dip) or (lags.by_pulse and _in_peaks(near, 1 - heralded)):
        return Level(warnings=(_slow_pulses(lags.step * pairs.survey.tick_s),))
    sign = local.sign(extra=_AFTERPULSE_SHARE * others.sum() * max(counts[centre] - expected[centre], 0))
    if sign < 0:
        # These lags are still within the dip, or within the dead time.
        local, sign = far, far.sign(least=0 if wide_dip or is_peak else 1)
    if not sign or not local.seen:
        return Level()

    feature, high = findings.feature, ratios > (ratios[centre] + usual) / 2
    peak = feature if feature and feature.is_peak else None
    sharp = is_peak and ratios[centre] > _SHARP_HEIGHT * usual and high.sum() <= _SHARP_LAGS
    sharp = sharp and peak is not None and peak.width <= _SHARP_LAGS * lags.step
    # The far end of a slope is no dip.
    dipped = is_dip and (own.start <= at < own.stop or (feature is not None and peak is None))
    holds = f"The other lags hold {local.ratio:.3g} times the pairs that steady light would give"
    if not by_singles and (dipped or sharp or sign < 0 or (lags.by_pulse and not peak)):
        sentence = (
            f"{holds}, so the light blinks or drifts. g2 is normalised by their mean. By the singles it "
            f"would be {ratios[at]:.3g}."
        )
        return Level(local.ratio, local.seen, (Notice("blinking", sentence),))
    shown = pairs.counted.rebinned(lags.shown)
    ends = _Sum.of(pairs, shown, np.arange(shown.counts.size) % max(shown.counts.size - 1, 1) == 0)
    sentence = (
        f"{holds}, so the light is bunched for longer than they reach. g2 is normalised by the singles. To "
        f"see the bunching end, give a longer {option('range_s')} with {option('log', True)}."
    )
    outlasts = ends.sign(extra=_ENDED_SHARE * (local.ratio - 1) * ends.steady) > 0
    return Level(warnings=(Notice("histogram-too-short", sentence),) * outlasts)


def _far(pairs: Pairs, bins: Differences, place: float) -> _Sum:
    distance = np.abs(bins.centres - place)
    return _Sum.of(pairs, bins, distance > distance[bins.expected > 0].max(initial=0) / 2)


def _in_peaks(pairs: Differences, least: float) -> bool:
    """Find nearly empty lags on both sides of a peak. Blinking and afterpulses only add, and a dip is one."""
    expected = max(least, 0) * pairs.expected
    low = pairs.counts <= expected / 2
    by_chance = scipy.special.pdtr(np.floor(expected / 2), expected).mean()
    if scipy.special.bdtrc(low.sum() - 1, low.size, by_chance) > scipy.special.ndtr(-_SIGMAS):
        return False
    between = slice(*np.flatnonzero(low)[[0, -1]])
    return bool((pulls(pairs.counts, pairs.expected)[between] > _SIGMAS).any())


def _slow_pulses(lag_s: float) -> Notice:
    return Notice(
        "pulses-between-lags",
        f"Many lags hold far fewer pairs than the singles would give. If the light pulses less often than "
        f"every {format_time(lag_s)}, g2 at one lag is not that of a pulse: record tags, and give "
        f"{option('laser_hz')}. If the dip is that long, give a wider {option('bin_s')}.",
    )
