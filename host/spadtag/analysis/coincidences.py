"""g2, and the efficiencies that photon pairs give. docs/coincidences.md has the formulas."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.special

from ..counts.histogram import Counts, Histogram, HistogramSet
from ..counts.pairs import Pairs
from ..counts.run import Run
from ..display import Result
from ..errors import InputError
from ..notices import Notice, Notices, doubt, spoilers
from ..units import format_measured, format_percent, format_time
from ..wording import option
from .fitting.hazards import Measured
from .fitting.result import FitResult
from .fitting.table import Floats

_NAMES = ("first", "second")
_SIGMAS, _FLANK_SIGMAS = 4.5, 2
_MOST_DEAD_SHARE = 0.02
# The share of a peak that afterpulses may leave at each of the other lags, on average.
_AFTERPULSE_SHARE = 0.004


@dataclass(frozen=True, eq=False, kw_only=True)
class G2Result(Result):
    """The correlation of two detectors. A lag is the second's time less the first's.

    Attributes:
        lags, counts: the pairs at each lag.
        lag_s: the unit of lags: a laser period, where there is one.
        delay: the lag that the single values are for.
        coincidences, accidentals: the pairs there, and those that unrelated counts would give.
        g2, g2_err: their ratio.
        car, car_err: the same ratio, under the name that it has for photon pairs.
        g2_by_lag, g2_by_lag_err: that at each lag.
        normalisation: ``singles`` or, for light that blinks, ``other lags``.
        singles: the counts of each detector.
        efficiencies, efficiencies_err: with photon pairs, that of each detector and its path; else None.
        assumptions: what those take for granted.
    """

    _TITLE = "Coincidences"

    lags: Counts
    counts: Counts
    lag_s: float
    delay: int
    coincidences: int
    accidentals: float
    g2: float
    g2_err: float
    car: float
    car_err: float
    g2_by_lag: Floats
    g2_by_lag_err: Floats
    normalisation: str
    singles: tuple[int, int]
    efficiencies: tuple[float, ...] | None = None
    efficiencies_err: tuple[float, ...] | None = None
    assumptions: tuple[str, ...] = ()
    simulated: bool
    warnings: Notices

    def _rows(self) -> list[tuple[str, str]]:
        found = zip(self.efficiencies or (), self.efficiencies_err or (), strict=True)
        return [
            (
                "g2",
                (
                    f"{format_measured(self.g2, self.g2_err)} at a lag of {self.delay} × "
                    f"{format_time(self.lag_s)}"
                ),
            ),
            ("Coincidences", f"{self.coincidences:,}"),
            ("Accidentals", f"{self.accidentals:,.1f}, from the {self.normalisation}"),
            ("Ratio (CAR)", format_measured(self.car, self.car_err)),
            ("Singles", " and ".join(f"{count:,}" for count in self.singles)),
            *(
                (f"Efficiency, {name}", format_percent(*one))
                for name, one in zip(_NAMES, found, strict=False)
            ),
            *(("" if at else "Assumes", sentence) for at, sentence in enumerate(self.assumptions)),
        ]


def _pulls(counts: Floats, expected: Floats) -> Floats:
    """Poisson's deviance as a signed number of σ, which holds for few counts too."""
    expected = np.maximum(expected, 1e-300)
    deviance = 2 * (counts * np.log(np.maximum(counts, 1) / expected) - counts + expected)
    return np.sign(counts - expected) * np.sqrt(np.maximum(deviance, 0))


def _in_peaks(counts: Floats, expected: Floats) -> bool:
    """Find nearly empty lags on both sides of a peak. Blinking and afterpulses only add, and a dip is one."""
    low = counts <= expected / 2
    by_chance = scipy.special.pdtr(np.floor(expected / 2), expected).mean()
    if scipy.special.bdtrc(low.sum() - 1, low.size, by_chance) > scipy.special.ndtr(-_SIGMAS):
        return False
    between = slice(*np.flatnonzero(low)[[0, -1]])
    return bool((_pulls(counts, expected)[between] > _SIGMAS).any())


def _extent(pairs: Pairs, pulls: Floats, at: int) -> slice:
    """Return the lags of the peak or dip at `at`: those on each side until one no longer stands out.

    Only with no laser does jitter spread it. The periods beside a pulse hold afterpulses.
    """
    if pairs.by_pulse or abs(pulls[at]) < _SIGMAS:
        return slice(at, at + 1)
    ends = np.flatnonzero(np.pad(np.sign(pulls[at]) * pulls < _FLANK_SIGMAS, 1, constant_values=True)) - 1
    return slice(ends[ends < at][-1] + 1, ends[ends > at][0])


def correlate(pairs: Pairs, delay: int) -> G2Result:
    """Normalise the pairs, by the singles unless the other lags show that the light blinks."""
    lags, counts = pairs.correlation.lags, pairs.correlation.counts.astype(float)
    if delay not in lags or lags.size < 8:
        raise InputError(
            f"The delay is {delay}, and the board counts lags of {lags.min(initial=0)} to "
            f"{lags.max(initial=0)}. Delay a detector (delay_gates), or record tags."
        )
    if not all(pairs.singles):
        raise InputError(
            f"The {_NAMES[pairs.singles.index(0)]} detector counted nothing. Check its wiring and its gates."
        )
    (first, second), bins, at = map(float, pairs.singles), pairs.bins, int(delay - lags[0])
    expected = first * second / bins * np.maximum(1 - np.abs(lags) * pairs.stretches / bins, 1 / bins)

    pulls = _pulls(
        counts, expected * max(np.median(counts / expected), min(1, counts.sum() / expected.sum()))
    )
    feature = int(np.abs(pulls).argmax())
    feature = feature if abs(pulls[feature]) > max(_SIGMAS, abs(pulls[at]) + 1) else at
    wide = _extent(pairs, pulls, feature)
    width = wide.stop - wide.start
    # The flanks go on below the noise, so as many lags again are left out on each side.
    distance = np.abs(np.arange(lags.size) - feature)
    others = (lags != delay) & (distance > min(1.5 * (width - 1), distance.max() - 4))
    seen, steady = counts[others].sum(), expected[others].sum()
    afterpulses = _AFTERPULSE_SHARE * others.sum() * max(counts[feature] - expected[feature], 0)
    # Too few pairs beside a wide dip are more of its flanks.
    least = 0 if width > 1 and pulls[feature] < 0 else steady
    blinks = bool(
        _pulls(np.array([seen]), np.clip([seen], least, steady + afterpulses))[0] ** 2 > _SIGMAS**2 and seen
    )

    warnings, known = list(pairs.warnings), np.maximum(counts, 1)
    if _in_peaks(counts, expected):
        blinks, feature = False, at
        warnings.append(
            doubt(
                "pulses-between-lags",
                "the pairs come in peaks with few between, so the light pulses less often than every "
                f"{format_time(pairs.bin_s)}, and g2 at one lag is not that of a pulse. For tags with no "
                f"laser reference, give the pulse rate with {option('laser_hz')}.",
            )
        )
    if blinks:
        expected, variance = expected * seen / steady, 1 / known + 1 / seen
        warnings.append(
            Notice(
                "blinking",
                f"The other lags hold {seen / steady:.3g} times the pairs that steady light would give, "
                f"so the light blinks or drifts. g2 is normalised by the mean of those {others.sum()} "
                "lags, not by the singles.",
            )
        )
        if width > lags.size // 4:
            warnings.append(
                Notice(
                    "histogram-too-short",
                    f"The pairs may not have levelled off within these lags. Give a wider {option('bin_s')}.",
                )
            )
    else:
        # Pairs and singles scatter together, which matters in bright light.
        variance = 1 / known - 1 / first - 1 / second + 2 * known / first / second - 1 / bins
        variance = np.maximum(variance, 1 / known**2)
    if feature != at:
        kind = "peak" if pulls[feature] > 0 else "dip"
        warnings.append(
            Notice(
                "feature-elsewhere",
                f"The {kind} lies at a lag of {lags[feature]}, not {delay}. Give "
                f"{option('delay', int(lags[feature]))}.",
            )
        )
    if expected[at] < 10 and counts[at] < 10:
        warnings.append(
            Notice(
                "rough-error",
                f"Only {expected[at]:.2g} accidentals are expected, so the error is rough. Measure for "
                "longer.",
            )
        )
    g2, error = counts / expected, known / expected * np.sqrt(variance)
    return G2Result(
        lags=lags,
        counts=pairs.correlation.counts,
        lag_s=pairs.bin_s,
        delay=delay,
        coincidences=int(counts[at]),
        accidentals=float(expected[at]),
        **dict.fromkeys(("g2", "car"), float(g2[at])),  # type: ignore[arg-type]
        **dict.fromkeys(("g2_err", "car_err"), float(error[at])),  # type: ignore[arg-type]
        g2_by_lag=g2,
        g2_by_lag_err=error,
        normalisation="other lags" if blinks else "singles",
        singles=pairs.singles,
        simulated=pairs.simulated,
        warnings=tuple(warnings),
    )


def shows_pairs(result: G2Result) -> bool:
    """Thermal light reaches a g2 of 2, so only more than that shows photon pairs."""
    return result.g2 - 3 * result.g2_err > 2 and not spoilers(result.warnings)


def without_efficiencies(result: G2Result, cause: str) -> G2Result:
    """Say why light that comes in pairs gave none."""
    return replace(
        result, warnings=(*result.warnings, Notice("no-efficiencies", f"There are no efficiencies. {cause}"))
    )


def with_efficiencies(
    result: G2Result, pairs: Pairs, detectors: Sequence[HistogramSet | Histogram], fits: Sequence[FitResult]
) -> G2Result:
    """Klyshko's method: the pairs that both detectors saw, over the photons that the other saw."""
    for name, fit in zip(_NAMES, fits, strict=True):
        if not fit.valid:
            return without_efficiencies(
                result, f"The {name} detector's fit is not valid: {' '.join(fit.warnings)}"
            )
        if (dead := fit.dead_time_s * fit.rate_cps) > _MOST_DEAD_SHARE:
            return without_efficiencies(
                result, f"The {name} detector is dead for {100 * dead:.2g} % of the time. Dim the light."
            )
    bins, warnings = pairs.bins, list(result.warnings)
    missed = [_missed(counts, fit, bins) for counts, fit in zip(detectors, fits, strict=True)]
    one, two = (count / bins / (1 - lost.value) for count, lost in zip(pairs.singles, missed, strict=True))
    seen = bins * (1 - missed[0].value) * (1 - missed[1].value)
    pulls = _pulls(result.counts.astype(float), np.array(result.accidentals))
    peak = result.counts[_extent(pairs, pulls, result.delay - int(result.lags[0]))]
    in_flanks = (peak.size - 1) * result.accidentals
    neither, by_chance = (
        1 - one - two + count / seen for count in (peak.sum() - in_flanks, result.accidentals)
    )
    if min(neither, by_chance) <= 0:
        return without_efficiencies(result, "Almost every period has a count. Dim the light.")
    # A period with no count had no pair that either saw, which makes this exact for Poisson pairs.
    joint, quiet = math.log(neither / by_chance), (1 - one) * (1 - two)
    variance = (1 / neither - 1 / (1 - one) - 1 / (1 - two) - 1 + 2 * neither / quiet) / bins / joint**2
    variance += in_flanks / (bins * joint) ** 2
    values, errors, lights = [], [], []
    for fit, lost in zip(fits[::-1], missed, strict=True):
        light = (fit.rate_cps - (fit.dark_cps or 0) / (2 if fit.gates == "on" else 1)) * pairs.bin_s
        light_err = fit.p_err / fit.p * fit.rate_cps * pairs.bin_s
        relative = variance + (light_err / light) ** 2 - 2 * (neither / quiet - 1) / bins / joint / light
        values.append(joint / light)
        errors.append(joint / light * math.hypot(math.sqrt(max(relative, 0)), lost.error))
        lights.append(light)
        if fit.method == "intervals" and fit.dark_cps is None:
            warnings.append(
                Notice(
                    "qe-not-dark-corrected",
                    "With no off gates, dark counts and slow afterpulses lower the efficiencies. Give "
                    f"{option('dark')}.",
                )
            )
    assumptions = (
        "An efficiency includes the losses on its detector's path, and all light comes in pairs.",
        (
            f"The pairs in a {'pulse' if pairs.by_pulse else 'lag'}, about "
            f"{lights[0] * lights[1] / joint:.2g}, are Poisson. Thermal ones raise the efficiencies by that "
            "share."
        ),
    )
    found = {"efficiencies": tuple(values), "efficiencies_err": tuple(errors), "assumptions": assumptions}
    return replace(result, **found, warnings=tuple(dict.fromkeys(warnings)))  # type: ignore[arg-type]


def _missed(counts: HistogramSet | Histogram, fit: FitResult, bins: float) -> Measured:
    """The share of the periods in which a detector is dead, or edge decoding hides its count."""
    dead = (
        fit.dead_time_s * fit.intervals / bins * fit.rate_cps / -math.log1p(-fit.p)
        if fit.cutoff_unit != "tick"
        else fit.dead_time_s * fit.rate_cps
    )
    # About as many off-gate avalanches are hidden as are seen.
    off = counts.events_off / bins if isinstance(counts, Run) and counts.decode == "edge" else 0
    return Measured(dead + 1.5 * off, 0.5 * off)
