"""The figure of a run's intervals, with no fit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ..counts.gate_arrivals import ArrivalHistogram
from ..counts.histogram import Histogram, HistogramSet
from ..counts.run import Run
from .style import mark_simulated, new_figure, styled


def used_bins(histogram: Histogram) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and counts up to the last count, with NaN for none, which a log axis cannot show."""
    used = int(np.flatnonzero(histogram.counts).max(initial=0)) + 1
    counts = histogram.counts[:used]
    return histogram.time_s[:used], np.where(counts > 0, counts, np.nan)


def label(axes: Axes) -> None:
    """Set up axes for intervals."""
    axes.set(xlabel="Interval", ylabel="Counts in a bin", yscale="log")
    axes.xaxis.set_major_formatter(EngFormatter("s"))


def _arrivals(axes: Axes, arrivals: ArrivalHistogram) -> None:
    axes.plot(arrivals.gates, np.where(arrivals.counts > 0, arrivals.counts, np.nan), ".")
    axes.set_ylim(0.5, 2 * max(arrivals.counts.max(), 1))
    axes.set(
        xlabel=f"Gate in the laser's period of {arrivals.gates_per_pulse:,}",
        ylabel="Counts in a bin",
        yscale="log",
    )


@styled()
def draw(counts: HistogramSet | Histogram | ArrivalHistogram) -> Figure:
    """Draw a histogram; or the coincident one, or else the arrivals, above those of all gates."""
    if isinstance(counts, ArrivalHistogram):
        figure = new_figure(5.4, 3.2)
        _arrivals(figure.subplots(), counts)
        return figure
    if isinstance(counts, Histogram):
        panels = [{"intervals": counts}]
    else:
        by_gate = {"after an on gate": counts.after_on, "after an off gate": counts.after_off}
        panels = [{"coincident": counts.coincident}, by_gate]
    figure = new_figure(5.4, 1 + 2.2 * len(panels))
    rows = figure.subplots(len(panels), squeeze=False)[:, 0]
    if isinstance(counts, Run) and counts._folded:
        _arrivals(rows[0], counts._folded)
        rows, panels = rows[1:], panels[1:]
    for axes, named in zip(rows, panels, strict=True):
        for name, histogram in named.items():
            beyond = f", and {histogram.overflow:,} beyond the last bin" if histogram.overflow else ""
            axes.plot(*used_bins(histogram), ".", label=name + beyond)
        axes.set_ylim(0.5, 2 * max(max(one.counts.max(initial=1) for one in named.values()), 1))
        label(axes)
        axes.legend()
    if "simulated" in getattr(counts, "flags", ()):
        mark_simulated(figure)
    return figure
