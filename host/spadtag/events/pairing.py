"""The pairs between two channels, in bounded memory."""

from collections.abc import Sequence

import numpy as np

from ..counts.histogram import Correlation
from ..counts.pairs import Pairs
from ..counts.tags import MAX_TICK, TagChunk, Ticks
from ..errors import InputError
from ..notices import Notices
from ..units import format_time
from .recording import NO_TICKS, Events, Recording
from .timebase import Timebase, whole_pulses

_LAGS = 64
_FINEST_BIN_S = 1e-9
_PARTS_OF_A_PERIOD = 16


class PairCounter:
    """Counts the pairs at 64 lags that include `delay`. A gap in either channel is left out of both.

    Gates and periods are paired by period, as the board does. Ticks are paired by their difference, rounded
    to `bin_s` or to the laser's period, or by default to the whole ticks that make 1 ns. The laser's lags
    are centred on its peaks, which the cables may have put anywhere.
    """

    def __init__(
        self,
        recording: Recording,
        channels: Sequence[int],
        delay: int,
        bin_s: float | None,
        laser_hz: float | None,
    ) -> None:
        self._recording, self._channels = recording, list(channels)
        self._by_period, self._pulsed = recording.unit != "tick", bool(laser_hz and not bin_s)
        bin_s, unit_s = (
            bin_s or (laser_hz and 1 / laser_hz),
            recording.tick_s * (1 + (recording.unit == "gate")),
        )
        if self._by_period and recording.fine_s:
            unit_s /= whole_pulses(laser_hz or recording.laser_hz, unit_s) or 1
        step = 1.0 if self._by_period else bin_s / unit_s if bin_s else max(round(_FINEST_BIN_S / unit_s), 1)
        if step < 0.999 or (self._by_period and bin_s and abs(bin_s / unit_s - 1) > 0.01):
            raise InputError(
                f"{recording.path} counts time in steps of {format_time(unit_s)}. Leave the bin and the "
                "laser's rate out."
            )
        self._step, self._bin_s = step, step * unit_s
        self._first_lag = first_lag = -_LAGS // 2 + (0 if -_LAGS // 2 <= delay < _LAGS // 2 else delay)
        if not step * (abs(first_lag) + _LAGS) < MAX_TICK / 4:
            raise InputError("The bin or the delay is longer than any recording. Check its unit.")
        self._parts = parts = _PARTS_OF_A_PERIOD if self._pulsed and step >= 2 else 1
        spare = parts // 2 / parts
        self._low, self._high = (
            int(np.ceil((first_lag + lag) * step)) for lag in (-0.5 - spare, _LAGS - 0.5 + spare)
        )
        self._counts = np.zeros(_LAGS * parts + parts // 2 * 2, np.int64)
        # Tags wait until both channels have passed them, and so told of their gaps. Then they are ready.
        self._waiting: list[list[Ticks]] = [[], []]
        self._ready, self._last, self._singles = [NO_TICKS] * 2, [-MAX_TICK] * 2, [0, 0]
        self._span, self._limit = (MAX_TICK, -MAX_TICK), -MAX_TICK
        self._gaps: list[list[int]] = []
        self._unended: list[list[list[int]]] = [[], []]

    def add(self, events: Events, chunk: TagChunk, timebase: Timebase) -> None:
        """Take the next tags of either channel."""
        at, shift = self._channels.index(events.channels), int(self._by_period and timebase.unit == "gate")
        ticks = chunk.ticks >> shift if self._by_period else events.times
        if gap := events.gap:
            start = self._last[at] + 1 if gap.start is None else gap.start >> shift
            self._gaps.append([start, MAX_TICK if gap.end is None else -(-gap.end >> shift)])
            self._unended[at] += self._gaps[-1:] * (gap.end is None)
        if (ticks := ticks[ticks > np.append(self._last[at], ticks[:-1])]).size:
            while self._unended[at]:
                self._unended[at].pop()[1] = int(ticks[0])
            self._waiting[at].append(ticks)
            self._last[at] = int(ticks[-1])
            # A board's gap may begin a few periods before its last tag.
            self._pair(min(self._last) - _LAGS)

    def _pair(self, limit: int) -> None:
        if limit <= self._limit:
            return
        starts, ends = np.sort(
            np.array([gap for gap in self._gaps if gap[1] > self._limit], np.int64).reshape(-1, 2).T
        )
        self._limit = limit
        for at, parts in enumerate(self._waiting):
            ticks, later = np.split(
                both := np.concatenate([NO_TICKS, *parts]), [np.searchsorted(both, limit)]
            )
            if starts.size:
                ticks = ticks[
                    np.searchsorted(starts, ticks, "right") <= np.searchsorted(ends, ticks, "right")
                ]
            self._waiting[at], self._ready[at] = [later], np.append(self._ready[at], ticks)
            if ticks.size:
                self._singles[at] += ticks.size
                self._span = min(self._span[0], int(ticks[0])), max(self._span[1], int(ticks[-1]))
        (first, second), whole = self._ready, limit - max(self._high, 0)
        done = first[: np.searchsorted(first, whole)]
        reach = (np.searchsorted(second, done + lag) for lag in (self._low, self._high))
        _count(self._counts, done, second, next(reach), next(reach), (self._low, self._step / self._parts))
        self._ready = [first[done.size :], second[np.searchsorted(second, whole + self._low) :]]

    def result(self, warnings: Notices) -> Pairs:
        """Count what is left, and return the pairs."""
        self._pair(max(self._last) + max(self._high, 0) + 1)
        if not all(self._singles):
            raise InputError(f"{self._recording.path} has no time in which both channels counted.")
        starts, ends = np.array(sorted(self._gaps), np.int64).reshape(-1, 2).clip(*self._span).T
        # Of gaps that overlap, each adds only what lies beyond the earlier ones.
        covered = np.maximum.accumulate(np.append(self._span[0], ends))[:-1]
        lost = (ends - np.maximum(starts, covered)).clip(0)
        return Pairs(
            correlation=Correlation(_centred(self._counts, self._parts), self._first_lag),
            singles=(self._singles[0], self._singles[1]),
            bins=(self._span[1] - self._span[0] + 1 - int(lost.sum())) / self._step,
            bin_s=self._bin_s,
            stretches=1 + int(np.count_nonzero(lost * (starts >= covered))),
            by_pulse=self._by_period or self._pulsed,
            simulated=self._recording.simulated,
            warnings=warnings,
        )


def _count(
    counts: Ticks, ticks: Ticks, others: Ticks, at: Ticks, stop: Ticks, bins: tuple[int, float]
) -> None:
    """Pair each of `ticks` with the `others` from `at` up to `stop`."""
    while (left := at < stop).any():
        ticks, at, stop = ticks[left], at[left], stop[left]
        places = ((others[at] - ticks - bins[0]) / bins[1]).astype(np.intp)
        counts += np.bincount(places.clip(max=counts.size - 1), minlength=counts.size)
        at = at + 1


def _centred(counts: Ticks, parts: int) -> Ticks:
    """Add up the `parts` of each lag, moved by up to half a lag to where the pairs gather, if they do."""
    folded = counts[: _LAGS * parts].reshape(_LAGS, parts).sum(axis=0)
    mean = folded @ np.exp(2j * np.pi * (np.arange(parts) + 0.5) / parts)
    # Rayleigh's test: evenly spread pairs pass it once in 20,000.
    gathered = abs(mean) ** 2 > 10 * folded.sum()
    start = parts // 2 + gathered * round(np.angle(mean) / (2 * np.pi) * parts) if parts > 1 else 0
    lags: Ticks = counts[start : start + _LAGS * parts].reshape(_LAGS, parts).sum(axis=1)
    return lags
