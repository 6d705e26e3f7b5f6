"""Counts by their time after the laser's pulse."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Counts in even bins of `bin_s`.

    Attributes:
        pulses: how many laser periods were folded, if the bins span a whole one. None for a window of it.
        shortest_s: the shortest time between two counts, a few strays aside, where that is known.
    """

    counts: NDArray[np.int64]
    bin_s: float
    pulses: float | None = None
    shortest_s: float = 0.0
