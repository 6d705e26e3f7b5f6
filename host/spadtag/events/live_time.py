"""The time in which two channels were both recorded, and the pairs that chance gives in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..counts.pairs import Floats

_NODES, _MOST_STRETCHES = 128, 4096


@dataclass(frozen=True)
class LiveTime:
    """Unbroken stretches of time, in ticks since the first began."""

    starts: Floats
    ends: Floats

    @classmethod
    def between(cls, start: int, end: int, gaps: Sequence[list[int]]) -> Self:
        """Take what some gaps leave of a span. They may overlap."""
        opens, closes = (np.array(sorted(gaps), np.int64).reshape(-1, 2).clip(start, end) - start).T
        starts, ends = np.maximum.accumulate(np.append(0, closes)), np.append(opens, end - start)
        return cls(starts[starts < ends].astype(float), ends[starts < ends].astype(float))

    @property
    def ticks(self) -> float:
        """How long they are in all."""
        return float((self.ends - self.starts).sum())

    def until(self, end: float) -> "LiveTime":
        """Return the part before `end`."""
        return LiveTime(self.starts[self.starts < end], self.ends[self.starts < end].clip(max=end))

    def overlap(self, other: "LiveTime", edges: Floats) -> Floats:
        """For each bin of differences, how much of this time is a difference before some of the `other`.

        That changes slowly, so it is worked out at some nodes, which crowd around zero.
        """
        reach, lengths = np.abs(edges).max() + 1, other.ends - other.starts
        crowded = np.geomspace(min(1, reach), reach, 2 * _NODES)
        nodes = np.unique(
            [
                *np.linspace(edges[0], edges[-1], _NODES),
                *-crowded,
                0,
                *crowded,
                -other.ends[-1],
                other.ends[-1],
            ]
        )
        corners = np.column_stack([other.starts, other.ends]).ravel()
        passed = np.cumsum(np.column_stack([0 * lengths, lengths]))
        every = -(-self.starts.size // _MOST_STRETCHES)
        some = LiveTime(self.starts[::every], self.ends[::every])
        shared = [
            (
                np.interp(some.ends + node, corners, passed) - np.interp(some.starts + node, corners, passed)
            ).sum()
            for node in nodes
        ]
        places = np.union1d(edges, nodes[(nodes > edges[0]) & (nodes < edges[-1])])
        areas = np.interp((places[:-1] + places[1:]) / 2, nodes, shared) * np.diff(places)
        mean: Floats = np.add.reduceat(areas, np.searchsorted(places, edges[:-1])) / np.diff(edges)
        return mean * (self.ticks / some.ticks)
