"""The laser's pulses, from the comb of peaks that they leave among the time differences."""

from typing import NamedTuple

import numpy as np

from ...counts.pairs import Comb, Differences, Floats, Survey
from ...events.grid import SAME_RATE
from ...notices import Notice, Notices
from ...units import format_time
from ...wording import option

_LEAST_BINS, _LEAST_PERIODS = 256, 5
# A line of the spectrum counts at this many times the noise. Chance gets there once in 200,000 surveys.
_LINE, _HARMONIC = 25, 8
# Weaker ripple is not pulsed light.
_LEAST_CONTRAST = 0.03
_NOISE_BLOCK = 64


class Laser(NamedTuple):
    """The peaks of the pulses, with lag 0 at their phase. They may be `seen`, or only stated."""

    comb: Comb
    seen: bool


def find_laser(survey: Survey, laser_hz: float | None) -> tuple[Laser | None, Notices]:
    """Take the pulses that the pairs show. If they show none, take the stated rate or the sync's."""
    stated = 1 / (laser_hz * survey.tick_s) if laser_hz else survey.sync or float(survey.by_period)
    shown, notices = _period(survey.pairs), tuple[Notice, ...]()
    if not (period := shown or stated):
        return None, ()
    if unit := survey.sync or float(survey.by_period):
        # The pulses keep step with the sync, so their ratio is whole.
        whole = round(period / unit) * unit if period > 0.75 * unit else unit / round(unit / period)
        period = whole if abs(period / whole - 1) < SAME_RATE / 10 + SAME_RATE * (not shown) else period
        if period != whole:
            sentence = (
                f"The pulses are {format_time(period * survey.tick_s)} apart, which does not fit the sync's "
                f"period of {format_time(unit * survey.tick_s)}. Check the sync, or record in T2 mode."
            )
            notices += (Notice("faulty-sync", sentence),)
    if abs(stated / period - 1) > SAME_RATE:
        notices += (_other_rate(1 / (period * survey.tick_s), laser_hz),)
    mean = _phasor(survey.pairs.counts, survey.pairs.centres, period)
    # Rayleigh's test: evenly spread pairs pass it once in 20,000.
    gathered = abs(mean) ** 2 > 10 * survey.pairs.counts.sum() and period > 1.5 * survey.pairs.width
    # With fine times, lag 0 is where most events of both channels follow the same pulse of the sync.
    usual = np.diff([np.median(fine % period) for fine in survey.fine]).sum()
    phase = float(np.angle(mean)) / (2 * np.pi) * period if gathered else 0.0
    return Laser(Comb(period, phase).nearest(usual), bool(shown)), notices


def _other_rate(shown_hz: float, laser_hz: float | None) -> Notice:
    shown = f"The pairs show pulses at {shown_hz / 1e6:.5g} MHz"
    if laser_hz is None:
        return Notice("laser-found", f"{shown}, which is taken as the laser's rate.")
    return Notice(
        "wrong-laser-rate",
        f"{shown}, not {laser_hz / 1e6:.6g}. If that is the laser's rate, give "
        f"{option('laser_hz', float(f'{shown_hz:.5g}'))}.",
    )


def _phasor(weights: Floats, places: Floats, period: float) -> complex:
    return complex(weights @ np.exp(2j * np.pi / period * places))


def _period(pairs: Differences) -> float | None:
    """Return the distance between the peaks, if there is a comb of them."""
    size, top = pairs.counts.size, int(pairs.counts.argmax())
    # One high peak would drown the comb.
    kept = np.abs(np.arange(size) - top) > size // 64
    total, due = pairs.counts[kept].sum(), pairs.expected[kept].sum()
    if size < _LEAST_BINS or not total or not due:
        return None
    excess = kept * (pairs.counts - pairs.expected * total / due)
    points = 2 << (size - 1).bit_length()
    power = np.abs(np.fft.rfft(excess, points)) ** 2
    blocks = np.median(power[1:].reshape(-1, _NOISE_BLOCK), axis=1) / np.log(2)
    noise = np.maximum(np.append(blocks[0], blocks.repeat(_NOISE_BLOCK)), total)
    # Bunching has a broad spectrum, and a line is gone two cycles away.
    lowest, apart = _LEAST_PERIODS * points / size, round(2 * points / size)
    beside = np.pad(power, apart, "reflect")
    lines = (power > _LINE * noise) & (power > 4 * np.maximum(beside[: -2 * apart], beside[2 * apart :]))
    lines &= (power > (_LEAST_CONTRAST * total) ** 2) & (np.arange(power.size) >= lowest)
    if not lines.any():
        return None
    strongest = int(np.argmax(power * lines))
    cycles, places, half = strongest / points, np.arange(size, dtype=float), size // 2
    for _ in range(3):
        early, late = (_phasor(excess[part], places[part], 1 / cycles) for part in np.s_[:half, half:])
        cycles -= float(np.angle(late / early)) / (2 * np.pi * half)
    # Narrow peaks have many harmonics, and any may be the strongest.
    divisors = np.arange(2, cycles * points / lowest)
    first, second = (
        np.rint(cycles * points * n / divisors).astype(int).clip(max=points // 2) for n in (1, 2)
    )
    strong = power > np.maximum(0.15 * power[strongest], _HARMONIC * noise)
    return float(pairs.width / cycles * divisors[strong[first] & strong[second]].max(initial=1))
