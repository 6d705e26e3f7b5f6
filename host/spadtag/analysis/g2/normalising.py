"""From counted pairs to g2, with the warnings that settle whether it is valid."""

import numpy as np

from ...counts.pairs import Differences, Floats, Pairs
from ...errors import InputError
from ...notices import Notice, Notices, as_notices, has_code
from ...units import format_time
from ...wording import option
from .lags import Findings, Lags, Request
from .level import Level, find_level
from .result import NAMES, G2Result
from .spill import Spill, find_spill

_MOST_SPILL, _NOTED_SPILL = 0.35, 0.005
_FEW_PAIRS = 10


def normalise(pairs: Pairs, lags: Lags, findings: Findings, request: Request) -> G2Result:
    """Divide the pairs by the accidentals, and allow for peaks that overlap."""
    if not all(pairs.singles):
        raise InputError(
            f"The {NAMES[pairs.singles.index(0)]} detector counted nothing. Check its wiring and its gates."
        )
    near, shown = (pairs.counted.rebinned(edges) for edges in (lags.near, lags.shown))
    at, tick_s, laser = lags.delay - lags.first, pairs.survey.tick_s, findings.laser
    if not near.expected[at] > 0:
        raise InputError(
            f"The two channels were never recorded {format_time(lags.place * tick_s)} apart. Check the delay."
        )
    cut = has_code(findings.warnings, "pulses-between-lags")
    level = Level() if cut else find_level(pairs, lags, findings, by_singles=request.log)
    spill, spilt = _spill(pairs, lags, findings) if not cut else (None, ())
    (g2, error), (g2_by_lag, errors) = (
        _ratios(bins, pairs, lags, level, spill if even else None)
        for bins, even in ((near, True), (shown, not request.log))
    )
    accidentals, counts = level.ratio * near.expected[at], np.rint(shown.counts).astype(np.int64)
    warnings = pairs.warnings + findings.warnings + level.warnings + spilt
    if not has_code(level.warnings, "pulses-between-lags"):
        warnings += _misplaced(pairs, lags, findings, request)
    if max(accidentals, near.counts[at]) < _FEW_PAIRS:
        sentence = (
            f"Only {accidentals:.2g} accidentals are expected, so the error is rough. Measure for longer."
        )
        warnings += (Notice("rough-error", sentence),)
    return G2Result(
        lags=lags.labels,
        counts=counts,
        lag_s=lags.unit * tick_s,
        delay=round(lags.delay * lags.step / lags.unit),
        delay_s=lags.place * tick_s,
        bin_s=lags.step * tick_s,
        laser_hz=1 / (laser.comb.step * tick_s) if laser and (laser.seen or lags.by_pulse) else None,
        coincidences=round(near.counts[at]),
        accidentals=float(accidentals),
        **dict.fromkeys(("g2", "car"), float(g2[at])),  # type: ignore[arg-type]
        **dict.fromkeys(("g2_err", "car_err"), float(error[at])),  # type: ignore[arg-type]
        spill=spill.lost if spill else 0.0,
        g2_by_lag=g2_by_lag,
        g2_by_lag_err=errors,
        table={
            "lag": lags.labels,
            "time_s": shown.centres * tick_s,
            "start_s": shown.edges[:-1] * tick_s,
            "end_s": shown.edges[1:] * tick_s,
            "counts": counts,
            "accidentals": level.ratio * shown.expected,
            "g2": g2_by_lag,
            "g2_err": errors,
        },
        normalisation="other lags" if level.seen else "singles",
        singles=pairs.singles,
        live_s=pairs.live * tick_s,
        simulated=pairs.simulated,
        warnings=as_notices(warnings),
        _log=request.log,
    )


def _ratios(
    bins: Differences, pairs: Pairs, lags: Lags, level: Level, spill: Spill | None
) -> tuple[Floats, Floats]:
    expected, known = np.where(bins.expected > 0, level.ratio * bins.expected, np.nan), bins.counts.clip(1)
    first, second = map(float, pairs.singles)
    if level.seen:
        variance = 1 / known + 1 / level.seen
    elif pairs.survey.by_period:
        # A period counts once at most, so pairs and singles scatter together. That matters in bright light.
        single = 2 * known / first / second - 1 / first - 1 / second - 1 / pairs.live
        variance = 1 / known + single * (np.diff(bins.edges) < 1.5)
    else:
        # So do the two photons of a pair.
        true = (bins.counts - bins.expected).clip(0)
        single = 2 * true / first / second - 1 / first - 1 / second
        variance = 1 / known + single * (true / known) ** 2 * (true < min(first, second))
    variance = np.maximum(variance, 1 / known**2) + pairs.unshared_variance(bins)
    g2, errors = bins.counts / expected, known / expected * np.sqrt(variance)
    return spill.undone(g2, errors) if spill else (g2, errors)


def _spill(pairs: Pairs, lags: Lags, findings: Findings) -> tuple[Spill | None, Notices]:
    """Return the spill that can be undone, and what there is to say of any."""
    laser, feature = findings.laser, findings.feature
    if laser is None or not laser.seen:
        return None, ()
    if not (spill := find_spill(pairs.survey, laser.comb, feature.centre if feature else lags.place)):
        return None, ()
    share = f"{100 * spill.lost:.2g} % of each pulse's peak lies in the lags beside its own"
    if not lags.by_pulse:
        sentence = f"{share}, which is allowed for only in lags of one period. Leave {option('bin_s')} out."
        return None, (Notice("peaks-overlap", sentence),) * (spill.lost * laser.comb.step / lags.step > 0.01)
    if spill.lost > _MOST_SPILL:
        return None, (
            Notice("peaks-overlap", f"{share}, which is too much to allow for. Use a slower laser."),
        )
    sentence = f"{share}, as with a long lifetime. g2 is corrected for that, and the counts are not."
    return spill, (Notice("spill-corrected", sentence),) * (spill.lost > _NOTED_SPILL + 2 * spill.error)


def _misplaced(pairs: Pairs, lags: Lags, findings: Findings, request: Request) -> Notices:
    """Report a delay that is not at the peak or the dip."""
    feature, tick_s = findings.feature, pairs.survey.tick_s
    if feature is None:
        low, high = (format_time(edge * tick_s) for edge in pairs.survey.pairs.edges[[0, -1]])
        sentence = (
            f"There is no clear peak or dip from {low} to {high}, so the delay is not known. Measure for "
            f"longer, search farther with {option('range_s')}, or give the {option('delay')}."
        )
        return (Notice("no-feature", sentence),) * request.auto
    pulsed = findings.laser and findings.laser.seen
    if feature.holds(
        lags.place, max(lags.step, findings.laser.comb.step if findings.laser and pulsed else 0)
    ):
        return ()
    lag, rest = lags.nearest(feature)
    time_s, decimals = (
        (lags.offset + lag * lags.step + rest) * tick_s,
        -int(np.log10(lags.step * tick_s / 1e-7)),
    )
    delay = lag if lags.by_pulse else f"{round(time_s * 1e9, decimals):.12g}ns"
    sentence = (
        f"The {'peak' if feature.is_peak else 'dip'} lies at {format_time(time_s)}, a lag of {lag}, and not "
        f"at {format_time(lags.place * tick_s)}. Give {option('delay', delay)} or {option('delay', 'auto')}."
    )
    return (Notice("feature-elsewhere", sentence),)
