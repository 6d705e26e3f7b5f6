"""`fit`: choosing the method, and putting its result beside the paper's."""

import math
from dataclasses import replace

from ...counts.histogram import Histogram, HistogramSet
from ...errors import InputError
from ...notices import Notice, Notices, has_code, spoilers
from ...units import format_percent
from ...wording import option
from . import by_intervals, by_off_gates
from .dark_and_dim import dim_app
from .hazards import Measured
from .intervals import Intervals
from .result import Figures, FitResult
from .task import FitOptions, Method, Task

# "auto" takes the first that can be used.
METHODS: tuple[Method, ...] = (by_off_gates, by_intervals)
# A figure may lie outside its range by three errors, but never by more than this.
_MOST_OUTSIDE = 0.5


def fit(counts: HistogramSet | Histogram, options: FitOptions | None = None) -> FitResult:
    """See `spadtag.fit`."""
    task = Task(counts._gated or counts, options := options or FitOptions())
    asked = [method for method in METHODS if options.method in ("auto", method.NAME)]
    if not asked:
        names = ", ".join(method.NAME for method in METHODS)
        raise InputError(f"The method is {options.method!r}; choose from auto, {names}.")
    dark, obstacles = task.dark, []
    for method in asked:
        if (obstacle := method.obstacle(task)) is None:
            break
        obstacles.append(obstacle)
    else:
        raise InputError(
            f"The method {method.NAME} cannot be used: {obstacle}. Leave {option('method')} out."
        )

    bright, paper = (_blurred(task.by(each), task.data) for each in (method, by_intervals))
    ours, found = bright, task.off_gates if method is by_off_gates else None
    if options.dim is not None:
        ours = _with_dim(bright, *dim_app(options.dim, task.counts, task.analysis.dead_time_s))
    dark_used = dark.known and (found is not None or ours.qe is not None)
    unused = Notice("option-ignored", "The dark rate corrects only QE, so it was not used.")
    notes = (*dark.warnings, *task.no_qe, *[unused] * bool(dark.cps and not dark_used))
    return FitResult.of(
        task.analysis,
        _judged(ours, task.data.warnings, notes),
        _judged(paper, spoilers(task.data.warnings), spoilers(notes)),
        found,
        obstacle=next(iter(obstacles), None),
        mu=task.photons[0],
        dark_cps=dark.cps if dark_used else None,
        bright=Measured(bright.app, bright.app_err),
    )


def _judged(figures: Figures, of_data: Notices, others: Notices) -> Figures:
    """Gather all the warnings, which settles `valid`."""
    if spoilers(of_data):
        # Advice that takes the data at their word would mislead.
        return replace(figures, warnings=of_data)
    warnings = [*of_data, *figures.warnings, *others]
    for name, value, error, most, check in (
        ("QE", figures.qe or 0, figures.qe_err or 0, 1, "mu and the dark rate"),
        ("APP", figures.app, figures.app_err * 4 / 3, math.inf, "the dark rate and the dead time"),
    ):
        slack = min(3 * error, _MOST_OUTSIDE)
        if not (-slack <= value <= most + slack or has_code(warnings, "impossible-figure")):
            warnings.append(
                Notice(
                    "impossible-figure", f"{name} is {100 * value:.4g} %, which is impossible. Check {check}."
                )
            )
    return replace(figures, warnings=tuple(warnings))


def _blurred(figures: Figures, data: Intervals) -> Figures:
    """Allow for bins that counted for different times. That bends a rate as far as its counts are spread."""
    mean_bins = float(data.table.at_risk.sum()) / max(data.table.ended[-1], 1) if data.blur else 0
    # The gate histograms spread twice as far as the coincident one, and the bend is doubled for safety.
    share = data.blur * min(4 * mean_bins / data.table.bins, 1)
    return replace(
        figures,
        p_err=math.hypot(figures.p_err, share * figures.p),
        qe_err=figures.qe and math.hypot(figures.qe_err or 0, share * figures.qe),
        app_err=math.hypot(figures.app_err, share, data.blur * figures.app),
    )


def _with_dim(bright: Figures, dim: Measured, notes: list[Notice]) -> Figures:
    """Take APP from the dim run. What the bright run has beyond it is not known to be the detector's."""
    excess, error = bright.app - dim.value, math.hypot(bright.app_err, dim.error)
    app_method = bright._app_method
    both = (
        f"This run gives an APP of {format_percent(bright.app, bright.app_err)} and the dim run "
        f"{format_percent(*dim)}."
    )
    if app_method == "off-gates" and excess > 3 * error:
        notes.append(
            Notice(
                "dim-disagrees",
                f"{both} Light reaches the off gates, or traps outlast the dim run's cutoff. Such light "
                f"would make QE too low by {100 * excess:.2g} % of its value, which its error includes.",
            )
        )
    elif app_method == "off-gates" and excess < -3 * error:
        notes.append(
            Notice(
                "dim-disagrees",
                f"{both} The traps saturate or forget at this rate, or the off gates are less sensitive, "
                f"which would make QE too high and which a dark run ({option('dark')}) corrects.",
            )
        )
    # Stray light lowers the off gates' QE, and afterpulses that the interval fit misses raise its own.
    share = math.hypot(max(excess if app_method == "off-gates" else -excess, 0), dim.error)
    kept = [w for w in bright.warnings if w.code not in ("app-not-dark-corrected", "slow-afterpulses")]
    return replace(
        bright,
        qe_err=bright.qe and math.hypot(bright.qe_err or 0, share * bright.qe),
        p_err=math.hypot(bright.p_err, share * bright.p),
        app=dim.value,
        app_err=dim.error,
        warnings=(*kept, *notes),
        _app_method="dim",
    )
