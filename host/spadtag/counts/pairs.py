"""Coincidences, and what is needed to judge them."""

from dataclasses import dataclass, replace
from typing import Self

from ..errors import InputError
from ..notices import Notices
from ..wording import option
from .histogram import Correlation
from .run import Run


@dataclass(frozen=True, eq=False, kw_only=True)
class Pairs:
    """The pairs of two channels.

    Attributes:
        singles: for each, the bins of time in which it counted.
        bins: all the bins of time, each `bin_s` long.
        stretches: the unbroken records that they came in.
        by_pulse: a bin is a laser period, so that all the light of a pulse lies at one lag.
    """

    correlation: Correlation
    singles: tuple[int, int]
    bins: float
    bin_s: float
    stretches: int = 1
    by_pulse: bool = True
    simulated: bool = False
    warnings: Notices = ()

    @classmethod
    def of(cls, run: Run) -> Self:
        """Take those that a board counted."""
        if run.correlation is None:
            raise InputError(
                f"This run has one detector. Coincidences need a board built with {option('detectors', 2)}."
            )
        first, second = (_periods_fired(one) for one in run.detectors)
        return cls(
            correlation=run.correlation,
            singles=(first, second),
            bins=run.periods,
            bin_s=1 / run.laser_hz,
            stretches=run.starts or 1,
            simulated="simulated" in run.flags,
            warnings=run.warnings,
        )

    def reversed(self) -> Self:
        """Swap the two channels."""
        turned = Correlation(self.correlation.counts[::-1], -int(self.correlation.lags.max(initial=0)))
        return replace(self, correlation=turned, singles=(self.singles[1], self.singles[0]))


def _periods_fired(run: Run) -> int:
    either = min(run.coincident.total + (run.starts or 1), run.events)
    return {"on": run.events_on, "off": run.events_off, "all": either}[run.settings.gates]
