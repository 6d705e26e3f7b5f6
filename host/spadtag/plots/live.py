"""A window that follows the frames of `Device.watch`."""

from collections import deque
from collections.abc import Iterable, Iterator

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from ..errors import InputError
from ..instrument.monitor import Frame
from .histogram import label, used_bins
from .style import mark_simulated, plain, styled

_HISTORY_FRAMES = 3000


class LiveWindow:
    """The rates over time and the coincident histogram. An axis follows the data until it is zoomed."""

    @styled()
    def __init__(self) -> None:
        try:
            self.figure, (rates, intervals) = plt.subplots(
                2, figsize=(8, 6), layout="constrained", num="spadtag"
            )
        except ImportError as error:
            raise InputError(f"There is no window for --plot: {error}.") from error
        if self.figure.canvas.required_interactive_framework is None:
            plt.close(self.figure)
            raise InputError(
                "--plot needs a display, and a toolkit such as Tk or `pip install PyQt6`. Leave it out to "
                "watch in the terminal."
            )
        self._history: deque[tuple[float, dict[str, float | None]]] = deque(maxlen=_HISTORY_FRAMES)
        self._rates: dict[str, Line2D] = {}
        (self._intervals,) = intervals.plot([], [], ".")
        rates.set(xlabel="Time (s)", ylabel="Counts a second")
        rates.yaxis.set_major_formatter(EngFormatter())
        label(intervals)
        plt.show(block=False)

    @styled()
    def show(self, frame: Frame) -> None:
        """Draw one more frame, and give the window time to answer its user."""
        self._history.append((frame.time_s, frame._rates()))
        for name, rate_cps in frame._rates().items():
            if rate_cps is not None and name not in (*self._rates, "Faults"):
                (self._rates[name],) = self.figure.axes[0].plot([], [], ".-", label=name)
                self.figure.axes[0].legend(loc="center left")
        for name, line in self._rates.items():
            line.set_data(*np.array([(time_s, rates[name]) for time_s, rates in self._history], float).T)
        if (run := frame._run) is not None and (shown := frame._shown):
            self.figure.axes[1].set_xlabel(shown[0])
            self._intervals.set_data(*used_bins(shown[1]))
            if "simulated" in run.flags:
                mark_simulated(self.figure)
        rows = [f"{name} {text}" for name, text in frame._rows() if name not in self._rates]
        self.figure.suptitle(plain("    ".join(rows)), wrap=True)
        for axes in self.figure.axes:
            if any(np.size(line.get_xdata()) for line in axes.lines):
                axes.relim()
                axes.autoscale_view()
        self.figure.canvas.draw_idle()
        self.figure.canvas.start_event_loop(0.02)

    def follow(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Pass frames on until the window is closed."""
        try:
            for frame in frames:
                if not plt.fignum_exists(self.figure.number):
                    return
                self.show(frame)
                yield frame
        finally:
            plt.close(self.figure)
