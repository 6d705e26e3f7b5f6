"""Pauses in a recording: silences too long for the light that surrounds them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, repeat

import numpy as np

from ..counts.tags import Ticks, plural
from ..notices import Notice
from ..units import format_time
from .recording import Events, Gap

MAX_PAUSES = 10_000

_NEIGHBOURS = 30
# The longest of any number of exponential intervals leads the next by this many of its neighbours'
# mean excess with probability (1 + 20/30)^-30, or 2e-7.
_LEAD = 20
_MAX_SHARE = 0.02
_MIN_INTERVALS = 100


@dataclass(frozen=True)
class Pauses:
    """When each pause ended, and how long it was, in ticks."""

    ends: Ticks
    lengths: Ticks

    def cut(self, events: Events) -> Iterator[Events]:
        """Pass events on, with a gap before each one that ends a pause."""
        ends, times = np.sort(self.ends), events.times
        due = ends[np.searchsorted(ends, times[0]) : np.searchsorted(ends, times[-1], "right")]
        starts = np.searchsorted(times, due).tolist()
        for start, stop, gap in zip(
            [0, *starts], [*starts, None], chain([None], repeat(Gap())), strict=False
        ):
            yield replace(events[start:stop], gap=gap)

    def warning(self, tick_s: float) -> Notice:
        """Report the pauses."""
        longest = int(self.lengths.argmax())
        start, length = float(self.ends[longest] - self.lengths[longest]), float(self.lengths[longest])
        return Notice(
            "pauses",
            f"Left out {plural(self.ends.size, 'pause')} in the recording, "
            f"{format_time(float(self.lengths.sum()) * tick_s)} in all; the longest lasts "
            f"{format_time(length * tick_s)} from {format_time(start * tick_s)} on the file's clock.",
        )


class Silences:
    """Keeps the number, sum and longest of the intervals that pass it."""

    def __init__(self) -> None:
        self.count = self.total = 0
        self._parts: list[tuple[Ticks, Ticks]] = []
        self._kept, self._shortest_kept = 0, -1

    def add(self, ends: Ticks, lengths: Ticks) -> None:
        """Note some intervals."""
        self.count += lengths.size
        self.total += int(lengths.sum())
        rows = np.flatnonzero(lengths > self._shortest_kept)
        if rows.size:
            self._parts.append((ends[rows], lengths[rows]))
            self._kept += rows.size
            if self._kept > 4 * MAX_PAUSES:
                self._shortest_kept = int(self._longest()[1][0])

    def mean(self, pauses: Pauses | None) -> float:
        """The mean of the intervals that are no pause."""
        paused = pauses.lengths if pauses else np.empty(0, np.int64)
        return (self.total - int(paused.sum())) / max(self.count - paused.size, 1)

    def pauses(self) -> Pauses | None:
        """Find the intervals that stand far clear of all the shorter ones."""
        if self.count < _MIN_INTERVALS:
            return None
        ends, lengths = self._longest()
        size, ranked = lengths.size, lengths.astype(np.float64)
        first = max(size - int(_MAX_SHARE * self.count), _NEIGHBOURS + 1)
        for at in first + np.flatnonzero(ranked[first:] > 2 * ranked[first - 1 : -1]):
            # Bunched light has a long tail, so the scale comes from the tail itself where that is larger.
            excess = ranked[at - _NEIGHBOURS : at].mean() - ranked[at - _NEIGHBOURS - 1]
            mean = (self.total - ranked[at:].sum()) / (self.count - (size - at))
            if ranked[at] - ranked[at - 1] > _LEAD * max(excess, mean, 1):
                return Pauses(ends[at:], lengths[at:])
        return None

    def _longest(self) -> tuple[Ticks, Ticks]:
        ends, lengths = (np.concatenate(part) for part in zip(*self._parts, strict=True))
        rows = np.argsort(lengths)[-(MAX_PAUSES + _NEIGHBOURS + 1) :]
        self._parts, self._kept = [(ends[rows], lengths[rows])], rows.size
        return self._parts[0]
