"""The Schmitt latch, applied to samples, and thresholds for it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy
from numpy.typing import NDArray

from ...counts.tags import plural
from ...errors import InputError
from ...notices import Notice, Notices
from ...wording import option
from ..options import Options
from .layouts import Window

Times = NDArray[np.float64]

MIN_PULSES = 10

_SURVEY_SAMPLES = 20_000_000
# The off gates are empty however bright the light, so this share of the peaks is always background.
_FLOOR_QUANTILE = 0.33
# In white noise, this many spreads of a gate's highest sample is about 6 σ of one sample.
_CLEAR_SPREADS = 10
# Peaks closer than this are one avalanche: chatter, or the second peak of a quarter-wave cable.
_SAME_PULSE_GATES = 0.7
# A detector module's logic pulse is shorter than this.
_WIDEST_PULSE_S = 120e-9
# A latch whose echo has not come by now lets the next peak count. One gate on, a peak is still hidden.
_TIMEOUT_GATES = 1.25


def find_pulses(path: Path, windows: list[Window], options: Options) -> tuple[list[Times], Notices]:
    """Return the times at which the latch sets in each window, and warnings."""
    gate_s = options.period_s / 2
    options, warnings = _sided(windows, options)
    upper_v, lower_v, found = _thresholds(windows, gate_s, options)
    warnings += found
    ups = [_crossings(window, upper_v, 1) for window in windows]
    downs = [_crossings(window, lower_v, -1) for window in windows]
    level_v, sign = upper_v, 1
    if upper_v is None or _followed(downs, ups, gate_s) > 1.5 * _followed(ups, downs, gate_s) + MIN_PULSES:
        ups, downs, level_v, sign = downs, ups, lower_v, -1
        warnings += (
            Notice("capture-read-as", "The pulses go negative first, so the signal is taken as inverted."),
        )

    latched = [_latch(up, down, gate_s) for up, down in zip(ups, downs, strict=True)]
    count = sum(times.size for times, _ in latched)
    if level_v is None or count < MIN_PULSES or _width_s(windows, level_v, sign) > _WIDEST_PULSE_S:
        low, high = min(w.volts.min() for w in windows), max(w.volts.max() for w in windows)
        raise InputError(
            f"{path} shows no pulses, or fewer than {MIN_PULSES}, that are as short as a detector's and "
            f"stand clear of the background; it spans {low:.3g} to {high:.3g} V. Check the channel, capture "
            f"more windows, or set the thresholds with {option('upper_v')} and {option('lower_v')}."
        )
    missed = sum(missed for _, missed in latched)
    if None not in (upper_v, lower_v) and missed > 0.02 * count:
        warnings += (
            Notice(
                "capture-doubtful",
                f"{plural(missed, 'pulse')} of {count} had no echo beyond the other threshold; each counts "
                "once. Check the thresholds.",
            ),
        )
    return [times for times, _ in latched], warnings


def _sided(windows: list[Window], options: Options) -> tuple[Options, Notices]:
    """Take a lone threshold for the one on its side of the baseline."""
    baseline_v = float(np.median([np.median(window.volts) for window in windows[:100]]))
    match options.upper_v, options.lower_v:
        case (float() | int() as level_v, None) if level_v < min(baseline_v, 0):
            return replace(options, upper_v=None, lower_v=level_v), (
                Notice(
                    "capture-read-as",
                    f"{option('upper_v', float(level_v))} lies below the baseline, so it is taken as "
                    f"{option('lower_v')}.",
                ),
            )
    return options, ()


def _thresholds(
    windows: list[Window], gate_s: float, options: Options
) -> tuple[float | None, float | None, Notices]:
    """Return each threshold as given, or as found, or None where the signal has no such peaks."""
    levels = {"upper": options.upper_v, "lower": options.lower_v}
    found, warnings = [], []
    enough = 1 + int(np.searchsorted(np.cumsum([window.volts.size for window in windows]), _SURVEY_SAMPLES))
    volts = np.concatenate([window.volts[:_SURVEY_SAMPLES] for window in windows[:enough]])
    for name, sign in (("upper", 1), ("lower", -1)):
        heights = _peak_heights(sign * volts, round(gate_s / windows[0].sample_s))
        level = levels[name]
        if level is None and (valley := _find_valley(heights)) is not None:
            level = levels[name] = sign * valley
            found.append(option(f"{name}_v", float(f"{level:.3g}")))
        if name == "upper" and level is not None and heights.size:
            if _crowding(heights, level) > 0.004:
                warnings.append(
                    Notice(
                        "capture-doubtful",
                        "The upper threshold does not lie in a clear gap between the background and the "
                        "pulses, so pulses may be missed or noise counted. See how QE changes with "
                        f"{option('upper_v')}.",
                    )
                )
            elif (share := _lowest_share(heights, level)) > 0.02:
                warnings.append(
                    Notice(
                        "capture-doubtful",
                        f"{100 * share:.1f} % of the pulses peak close to the upper threshold, so smaller "
                        "ones are probably missed, which lowers QE. See how QE changes with "
                        f"{option('upper_v')}.",
                    )
                )
    if found:
        warnings.insert(
            0,
            Notice(
                "capture-read-as", f"The thresholds were found from the capture, in volts: {' '.join(found)}."
            ),
        )
    return levels["upper"], levels["lower"], tuple(warnings)


def _peak_heights(volts: NDArray[np.float32], gate_samples: int) -> Times:
    """The highest peak near each gate, sorted. A pulse's flanks would fill the valley, and are left out."""
    whole = volts[: volts.size // gate_samples * gate_samples]
    is_top = whole == scipy.ndimage.maximum_filter1d(whole, gate_samples | 1)
    tops = np.where(is_top, whole, -np.inf).reshape(-1, gate_samples).max(axis=1)
    has_top = np.isfinite(tops)
    # In bright light the empty gates lie in the shadow of their neighbours, and must still count as empty.
    if np.count_nonzero(has_top) < 0.75 * tops.size:
        tops[~has_top], has_top = np.median(whole[:100_000]), np.ones_like(has_top)
    return np.sort(tops[has_top].astype(np.float64))


def _find_valley(heights: Times) -> float | None:
    """The emptiest level between the background's peaks and the pulses', if pulses stand clear."""
    if heights.size < 4 * MIN_PULSES:
        return None
    low, floor = np.quantile(heights, [0.06, _FLOOR_QUANTILE])
    # Noise of less than one digit shows no spread, yet still reaches the next digit.
    digit = np.diff(np.unique(heights)).min(initial=(heights[-1] - floor) / 20)
    pulses = heights[heights > floor + _CLEAR_SPREADS * max(floor - low, digit / 2)]
    if pulses.size < MIN_PULSES:
        return None
    between = heights[(heights >= floor) & (heights <= np.median(pulses))]
    span = max(1, pulses.size // 200)
    at = int((between[span:] - between[:-span]).argmax())
    level_v = float(between[at] + between[at + span]) / 2
    # The far tail of one broad hump has no valley below it.
    return level_v if _crowding(heights, level_v) < 0.2 else None


def _crowding(heights: Times, level_v: float) -> float:
    """The peaks close to a level, as a share of those above it. Two may be there by chance."""
    margin_v = 0.1 * (level_v - np.quantile(heights, _FLOOR_QUANTILE))
    if margin_v <= 0:
        return np.inf
    near = int(np.count_nonzero(np.abs(heights - level_v) < margin_v))
    return (near - 2) / max(1, int(np.count_nonzero(heights > level_v)))


def _lowest_share(heights: Times, level_v: float) -> float:
    """The share of the peaks above a level that lie in the lowest third of the way to their median.

    Where the pulses' own spread reaches down to the threshold, some lie under it too.
    """
    above = heights[heights > level_v]
    if not above.size:
        return 0.0
    return (int(np.count_nonzero(above < level_v + (np.median(above) - level_v) / 3)) - 5) / above.size


def _crossings(window: Window, level_v: float | None, sign: int) -> Times:
    """The times at which the signal passes outward through a level, between samples."""
    if level_v is None:
        return np.empty(0)
    beyond = window.volts > level_v if sign > 0 else window.volts < level_v
    at = np.flatnonzero(beyond[1:] & ~beyond[:-1])
    before, after = window.volts[at].astype(np.float64), window.volts[at + 1].astype(np.float64)
    return window.start_s + (at + (level_v - before) / (after - before)) * window.sample_s


def _width_s(windows: list[Window], level_v: float, sign: int) -> float:
    """The mean time that the signal stays beyond a level."""
    beyond_s = passes = 0.0
    for window in windows:
        beyond = sign * window.volts > sign * level_v
        beyond_s += np.count_nonzero(beyond) * window.sample_s
        passes += np.count_nonzero(beyond[1:] & ~beyond[:-1])
    return beyond_s / max(passes, 1)


def _followed(firsts: list[Times], seconds: list[Times], gate_s: float) -> int:
    """How many crossings have one of the other kind a gate later, and none a gate earlier."""
    count = 0
    for first, second in zip(firsts, seconds, strict=True):
        edges = np.searchsorted(second, first[:, None] + gate_s * np.array([-1.5, -0.5, 0.5, 1.5]))
        count += int(np.count_nonzero((edges[:, 1] == edges[:, 0]) & (edges[:, 3] > edges[:, 2])))
    return count


def _latch(ups: Times, downs: Times, gate_s: float) -> tuple[Times, int]:
    """Return the crossings that set the latch, and how many of them found it set by an earlier pulse."""
    since_gates = np.diff(ups, prepend=-np.inf) / gate_s
    was_reset = np.diff(np.searchsorted(downs, ups), prepend=-1) > 0
    sets = np.where(was_reset, since_gates > _SAME_PULSE_GATES, since_gates > _TIMEOUT_GATES)
    return ups[sets], int(np.count_nonzero(sets & ~was_reset))
