"""`fit`: choosing the method, and putting its result beside the paper's."""

import math
from dataclasses import dataclass, replace

from ...counts.histogram import Histogram, HistogramSet
from ...counts.run import Run
from ...errors import InputError, doubts
from ...units import checked_number, format_percent
from ..dark import DarkResult
from . import off_gates
from .checks import BAD_P_VALUE, FEW_INTERVALS, judge
from .companions import Dark, checked_dark, dim_app
from .hazards import Measured
from .interval_fit import interval_app, less_dark, steady_rate
from .intervals import select
from .off_gates import OffGates
from .result import Figures, FitResult
from .steps import Analysis, analyse

METHODS = ("auto", "off-gates", "intervals")
# A cooled diode's dark rate, by which to judge whether leaving it out matters.
_USUAL_DARK_CPS, _LEAST_DARK_SHARE = 1000, 1e-3
_LARGE_FLOOR = 0.07


@dataclass(frozen=True)
class _Photons:
    """Turns a rate of light into QE. Where it cannot, `refusal` says why."""

    mu: float | None
    mu_err: float
    pulses: float
    refusal: str | None

    def qe(self, light: float, error: float) -> dict[str, float | None]:
        if not self.mu or self.refusal:
            return {"qe": None, "qe_err": None}
        qe = light / self.mu / self.pulses
        return {"qe": qe, "qe_err": math.hypot(error / self.mu / self.pulses, qe * self.mu_err / self.mu)}


def fit(
    counts: HistogramSet | Histogram,
    *,
    mu: float | None = None,
    mu_err: float | None = None,
    method: str = "auto",
    cutoff: int | str = "auto",
    intervals: str | None = None,
    dark: Run | DarkResult | None = None,
    dark_cps: float | None = None,
    dark_err_cps: float | None = None,
    dim: HistogramSet | Histogram | None = None,
    dead_time_s: float | None = None,
    laser_hz: float | None = None,
) -> FitResult:
    """See `spadtag.fit`."""
    if method not in METHODS:
        raise InputError(f"The method is {method!r}; choose from {', '.join(METHODS)}.")
    if dark is not None and (dark_cps, dark_err_cps) != (None, None):
        raise InputError("Give the dark counts once: as a run or as a rate.")
    dark_cps, dark_err_cps = (
        checked_number("dark_cps", dark_cps),
        checked_number("dark_err_cps", dark_err_cps),
    )
    unlit = Dark(dark_cps or 0, dark_err_cps or 0) if dark is None else checked_dark(dark, counts)
    dark_known = dark is not None or dark_cps is not None
    analysis = analyse(select(counts, intervals), cutoff, checked_number("dead_time_s", dead_time_s))
    photons = _photons(counts, analysis, mu, mu_err, laser_hz)

    found, obstacle = measure_off_gates(counts, analysis, unlit.off_gain)
    if not analysis.automatic or intervals is not None:
        obstacle = "a cutoff or a kind of intervals was chosen"
    if method == "off-gates" and obstacle:
        raise InputError(f"The off-gate method cannot be used: {obstacle}. Leave --method out.")
    paper = _by_intervals(analysis, photons, unlit, dark_known, found)
    ours, app_method = paper, "intervals"
    if found is None or obstacle or method == "intervals":
        found = None
    else:
        assert isinstance(counts, HistogramSet)
        ours, app_method = _by_off_gates(found, counts, analysis, photons, unlit, dark_known, paper)
    ours, paper = (_blurred(each, analysis.data.blur) for each in (ours, paper))
    bright = Measured(ours.app, ours.app_err)
    if dim is not None:
        ours, app_method = _with_dim(ours, *dim_app(dim, counts, analysis.dead_time_s), app_method), "dim"

    data, notes = analysis.data, [*unlit.warnings, *filter(None, [photons.mu and photons.refusal])]
    if ours.qe is not None and ours.qe_err and not -3 * ours.qe_err <= ours.qe <= 1 + 3 * ours.qe_err:
        notes.append(f"A QE of {100 * ours.qe:.4g} % is impossible. Check mu and the dark rate.")
    if unlit.cps and ours.qe is None and found is None:
        notes.append("The dark rate corrects only QE, so it was not used.")
    warnings = (*data.warnings, *ours.warnings, *map(str, notes))
    if doubts(data.warnings):
        # Advice that takes the data at their word would mislead.
        ours, paper, warnings = replace(ours, valid=False), replace(paper, valid=False), data.warnings
    return FitResult.of(
        analysis,
        replace(ours, warnings=warnings),
        paper,
        found,
        app_method=app_method,
        obstacle=obstacle if method == "auto" else None,
        mu=photons.mu,
        dark_cps=unlit.cps if dark_known and (found or ours.qe is not None) else None,
        bright=bright,
    )


def measure_off_gates(
    counts: HistogramSet | Histogram, analysis: Analysis, off_gain: Measured = off_gates.EVEN_GATES
) -> tuple[OffGates | None, str | None]:
    """Return what the off gates show, or else why they show nothing."""
    if obstacle := off_gates.why_not(counts):
        return None, obstacle
    assert isinstance(counts, HistogramSet)
    dead_gates = analysis.dead.units * analysis.data.unit_s / counts.after_on.unit_s
    found = off_gates.measure(counts, dead_gates + 2 * bool(dead_gates), analysis.data.drift, off_gain)
    return found, None if found else "too few intervals are long enough"


def _photons(
    counts: HistogramSet | Histogram,
    analysis: Analysis,
    mu: float | None,
    mu_err: float | None,
    laser_hz: float | None,
) -> _Photons:
    data, metadata = analysis.data, counts.metadata if isinstance(counts, Run) else {}
    mu = checked_number("mu", mu, positive=True) or float(metadata.get("mu", 0)) or None
    if mu is None and mu_err is not None:
        raise InputError("mu_err is the error of mu, which is missing. Give mu too (--mu).")
    if laser_hz and data.unit != "tick" and not math.isclose(laser_hz * data.span_s, 1, rel_tol=1e-3):
        raise InputError(
            f"These data were taken at {1e-6 / data.span_s:.6g} MHz, not {laser_hz / 1e6:.6g}. Leave "
            "the rate out."
        )
    refusal = None
    if data.gates == "off":
        refusal = "The coincidence filter passed off gates, which see no laser pulse, so there is no QE."
    elif data.unit == "tick" and not laser_hz:
        refusal = "These tags have no laser reference, so QE needs the pulse rate too (--laser-mhz)."
    error = checked_number("mu_err", metadata.get("mu_err", 0) if mu_err is None else mu_err) or 0
    return _Photons(mu, error, laser_hz * data.span_s if laser_hz and data.unit == "tick" else 1, refusal)


def _by_intervals(
    analysis: Analysis, photons: _Photons, dark: Dark, dark_known: bool, found: OffGates | None
) -> Figures:
    data, verdict = analysis.data, judge(analysis)
    rate, rate_err = steady_rate(analysis, data.span_s)
    app, app_err = interval_app(analysis)
    light, light_err = rate, rate_err
    if photons.mu and not photons.refusal:
        light, light_err = less_dark(data, rate, rate_err, dark.cps, dark.err_cps, app)
    notes = list(verdict.notes)
    per_cps = data.span_s / (2 if data.gates == "on" else 1)
    if photons.mu and not photons.refusal and not dark_known:
        most = min(found.floor if found else math.inf, _USUAL_DARK_CPS * per_cps)
        if most > max(light_err, light * photons.mu_err / photons.mu, light * _LEAST_DARK_SHARE):
            notes.append(
                f"QE is not corrected for dark counts, and {most / per_cps:.3g} a second would raise it by "
                f"{100 * most / light:.2g} % of its value, which is more than its error. Give --dark."
            )
    return Figures(
        p=-math.expm1(-rate),
        p_err=math.exp(-rate) * rate_err,
        **photons.qe(light, light_err),
        app=app,
        # Any part of the excess may be the light's.
        app_err=math.hypot(app_err, app) if verdict.bunched else app_err,
        valid=not verdict.faults,
        warnings=(*verdict.faults, *notes),
        _p_value=verdict.p_value,
    )


def _by_off_gates(
    found: OffGates,
    counts: HistogramSet,
    analysis: Analysis,
    photons: _Photons,
    dark: Dark,
    dark_known: bool,
    paper: Figures,
) -> tuple[Figures, str]:
    data, light = analysis.data, found.light.value
    per_cps = data.span_s / (1 + found.off_gain.value)
    if dark.cps * per_cps >= light + found.floor:
        raise InputError(
            f"A dark rate of {dark.cps:.4g} counts/s is more than this run counted. Check its unit."
        )
    faults, notes = [], []
    if data.total < FEW_INTERVALS:
        faults.append(
            f"There are too few counts for reliable errors: {data.total:,} intervals. Measure for longer."
        )
    if (found.p_value is not None and found.p_value < BAD_P_VALUE) or (
        found.uneven and not analysis.dead.units
    ):
        faults.append(
            "The laser's share of the counts changes with the time since the last count, so QE and APP are "
            "biased. The light flickers or is bunched, the diode recovers slowly, or on and off gates are "
            "unequal, which a dark run (--dark) corrects."
        )
    if (
        dark.cps * per_cps
        > found.floor
        + 5 * math.hypot(math.sqrt(found.late.off_var), dark.err_cps * per_cps)
        + 0.3 * found.floor
    ):
        notes.append(
            f"The off gates count less than the dark rate given, {dark.cps:.4g} /s, so APP is too low."
        )

    unlit = Measured(dark.cps * per_cps, dark.err_cps * per_cps)
    own = None if analysis.dead.units else off_gates.afterpulsing(found, counts, unlit)
    if own is None:
        app, slow = Measured(paper.app, paper.app_err), (found.floor - dark.cps * per_cps) / paper.p
        if not analysis.dead.units:
            faults.append(
                "In such bright light, edge decoding hides too many counts. Dim it, or decode by level."
            )
        elif slow > paper.app_err or not paper.valid:
            notes.append(
                "With a dead time, APP comes from the interval fit, which is doubtful here: the off "
                f"gates show about {100 * max(slow, 0):.2g} points of slow afterpulses or dark "
                "counts. Add a dim run (--dim)."
            )
        notes += [sentence for sentence in paper.warnings if sentence.startswith("With a dead time")]
    else:
        app = own
        # A floor that would be very many afterpulses may as well be a warm diode's dark counts.
        most = (
            found.floor if found.floor > _LARGE_FLOOR * light else min(found.floor, _USUAL_DARK_CPS * per_cps)
        )
        if not dark_known and most / light > max(app.error, _LEAST_DARK_SHARE):
            notes.append(
                f"APP is not corrected for dark counts, and {most / per_cps:.3g} a second would add "
                f"{100 * most / light:.2g} points, which is more than its error. Give --dark."
            )
        if weak := found.weak_first_period():
            notes.append(
                f"The period after a count is only {format_percent(*weak)} efficient. APP allows for that; "
                "`spadtag recovery` shows it."
            )
    primary, error = light + dark.cps * per_cps, math.hypot(found.light.error, found.light_bias)
    figures = Figures(
        p=-math.expm1(-primary),
        p_err=math.exp(-primary) * error,
        **photons.qe(light, error),
        app=app.value,
        app_err=app.error,
        valid=not faults,
        warnings=(*faults, *notes),
        _p_value=found.p_value,
    )
    return figures, "intervals" if own is None else "off-gates"


def _blurred(figures: Figures, share: float) -> Figures:
    """Allow for bins that counted for times that differ by `share`. APP compares some bins with the rest."""
    return replace(
        figures,
        p_err=math.hypot(figures.p_err, share * figures.p),
        qe_err=figures.qe and math.hypot(figures.qe_err or 0, share * figures.qe),
        app_err=math.hypot(figures.app_err, share),
    )


def _with_dim(bright: Figures, dim: Measured, notes: list[str], app_method: str) -> Figures:
    """Take APP from the dim run. What the bright run has beyond it is not known to be the detector's."""
    excess, error = bright.app - dim.value, math.hypot(bright.app_err, dim.error)
    both = (
        f"This run gives an APP of {format_percent(bright.app, bright.app_err)} and the dim run "
        f"{format_percent(*dim)}."
    )
    if app_method == "off-gates" and excess > 3 * error:
        notes.append(
            f"{both} Light reaches the off gates, or traps outlast the dim run's cutoff. Such light "
            f"would make QE too low by {100 * excess:.2g} % of its value, which its error includes."
        )
    elif app_method == "off-gates" and excess < -3 * error:
        notes.append(
            f"{both} The traps saturate or forget at this rate, or the off gates are less sensitive, which "
            "would make QE too high and which a dark run (--dark) corrects."
        )
    # Stray light lowers the off gates' QE, and afterpulses that the interval fit misses raise its own.
    share = math.hypot(max(excess if app_method == "off-gates" else -excess, 0), dim.error)
    kept = tuple(
        sentence
        for sentence in bright.warnings
        if "APP is not corr" not in sentence and "(--dim)" not in sentence
    )
    return replace(
        bright,
        qe_err=bright.qe and math.hypot(bright.qe_err or 0, share * bright.qe),
        p_err=math.hypot(bright.p_err, share * bright.p),
        app=dim.value,
        app_err=dim.error,
        warnings=(*kept, *notes),
    )
