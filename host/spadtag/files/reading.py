"""`read` and `open_tags`."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ..counts.histogram import Histogram, HistogramSet
from ..counts.run import Run
from ..counts.tags import TagChunk, Unit
from ..errors import InputError
from ..events.counting import Detector, count
from ..events.passes import Pass
from ..events.recording import Recording
from ..notices import Notices
from .atomic import PathLike
from .formats import open_any
from .options import Options
from .own.tag_runs import as_run


def read(
    path: PathLike | ArrayLike,
    *,
    kind: str | None = None,
    channel: int | None = None,
    column: int | None = None,
    tick_s: float | None = None,
    laser_hz: float | None = None,
    upper_v: float | None = None,
    lower_v: float | None = None,
) -> Run | HistogramSet | Histogram:
    """Read a run, a histogram, time tags or an oscilloscope capture, ready for `spadtag.fit`.

    Args:
        path: a file, a folder of oscilloscope windows, or an array or DataFrame, read as a file's columns
            are.
        kind: ``histogram``, ``tags``, ``intervals``, ``arrivals`` or ``waveform``, for a table that could be
            several of these.
        channel: the detector's channel, in a file that has several.
        column: the column of tags, counts or volts, counted from 1.
        tick_s: the unit of tags that do not count gates. For a waveform with no times, the sample interval.
        laser_hz: the laser's rate, where the file does not record it. None is 100 MHz where one is needed.
        upper_v: for a waveform, the threshold that sets the latch. None finds it.
        lower_v: the threshold that resets it. None finds it.

    Returns:
        A `Run` for spadtag's own files, a `HistogramSet` for other events with a gate parity, and
        otherwise a `Histogram`.
    """
    return read_by(path, Options(kind, channel, column, tick_s, laser_hz, upper_v, lower_v))


def read_by(path: PathLike | ArrayLike, options: Options) -> Run | HistogramSet | Histogram:
    """Do what `read` does."""
    content = open_any(path, options)
    if not isinstance(content, Recording):
        return content
    [detector] = count(content, [options.channel], options.laser_hz)[0].values()
    return counts_of(detector, content, options)


def read_channels(path: PathLike, options: Options) -> dict[int | None, HistogramSet | Histogram | int]:
    """Read every channel, unless one is chosen. One that has no interval gives just its number of events."""
    content = open_any(path, options)
    if not isinstance(content, Recording):
        return {None: content}
    found = count(content, None if options.channel is None else [options.channel], options.laser_hz)[0]
    return {
        number: counts_of(one, content, options) if one.has_intervals or len(found) == 1 else one.events
        for number, one in found.items()
    }


def counts_of(detector: Detector, recording: Recording, options: Options) -> Run | HistogramSet | Histogram:
    """Return a detector's counts in the class that `read` gives for its kind of file."""
    counts, header = detector.counts(), recording.headers.get(detector.number)
    assert counts._exposure is not None
    counts._knowing(exposure=(exposure := replace(counts._exposure, reading=vars(options))))
    if isinstance(counts, HistogramSet) and recording.unit != "gate":
        return replace(counts.coincident, warnings=counts.warnings)._knowing(exposure=exposure, gated=counts)
    return (
        as_run(counts, header, recording.path, detector.folded)
        if header and isinstance(counts, HistogramSet)
        else counts
    )


@dataclass(frozen=True)
class TagSource:
    """The tags of one detector.

    Attributes:
        tick_s: the length of a tick.
        unit: ``gate`` (even ticks are on gates), ``period`` (ticks count syncs), or ``tick`` (a clock that no
            laser drives).
        warnings: what was found wrong on opening the file, as sentences.
        header: for spadtag's own files and their exports, the board's settings, flags and metadata.
    """

    path: Path
    tick_s: float
    unit: Unit
    _read: Callable[[], Pass] = field(repr=False)
    warnings: Notices = ()
    header: Mapping[str, Any] = field(default_factory=dict)

    def chunks(self) -> Iterator[TagChunk]:
        """Read the file from its start, in bounded memory and in order."""
        return (events.chunk(detector=int(self.header.get("channel") == 1)) for events in self._read())


def open_recording(path: PathLike | ArrayLike, options: Options) -> Recording:
    """Open a file that must hold time tags."""
    content = open_any(path, replace(options, tags_only=True))
    if not isinstance(content, Recording):
        raise InputError(f"{path!s:.200} holds histograms and no time tags. `spadtag tags` records those.")
    return content


def open_tags(
    path: PathLike | ArrayLike,
    *,
    channel: int | None = None,
    column: int | None = None,
    tick_s: float | None = None,
    laser_hz: float | None = None,
) -> TagSource:
    """Open a file of time tags, to be read in chunks. The options are those of `read`."""
    recording = open_recording(path, Options(None, channel, column, tick_s, laser_hz))
    survey = Pass(recording, [channel]).finished()
    [number] = survey.channels
    about = survey.warnings(number, laser_hz), recording.headers.get(number, {})
    return TagSource(
        recording.path, recording.tick_s, recording.unit, lambda: Pass(recording, [number]), *about
    )
