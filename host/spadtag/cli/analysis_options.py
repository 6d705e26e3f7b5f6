"""Options and steps that the commands which analyse a histogram share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import spadtag

from ..display import Result
from ..errors import InputError
from ..files.atomic import user_path
from ..plots.paths import check_plot_path
from ..quantities import typed_number
from ..units import parse_time_s
from .common import Channel, Column, Force, Json, Kind, Tick, gathered, show_result

Reading = dict[str, Any]
File = Annotated[Path, typer.Argument(help="A run, time tags, a histogram or an oscilloscope capture.")]
Cutoff = Annotated[
    str,
    typer.Option(
        metavar="auto|N|TIME",
        help="The longest interval that may hold afterpulses: 5 (periods, gates or ticks) or 50ns.",
    ),
]
Method = Annotated[
    str,
    typer.Option(
        metavar="auto|arrivals|off-gates|intervals", help="By default, the best that the data allow."
    ),
]
Definition = Annotated[
    str | None,
    typer.Option(
        metavar="coincident|all-gates|even",
        help="Which intervals to use; even is the paper's rule.",
        show_default="coincident, or all if there is no laser reference",
    ),
]
LaserMhz = Annotated[float | None, typer.Option(help="The pulse rate, for a file that does not state it.")]
Upper = Annotated[float | None, typer.Option(metavar="VOLTS", help="A capture's upper threshold.")]
Lower = Annotated[float | None, typer.Option(metavar="VOLTS", help="A capture's lower threshold.")]
Dark = Annotated[
    str | None, typer.Option(metavar="RATE|RUN", help="Dark counts a second over all gates, or a dark run.")
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Save a figure: .png, .pdf or .svg.")]


def hertz(laser_mhz: float | None) -> float | None:
    """Convert --laser-mhz."""
    if laser_mhz is not None and not 0 < laser_mhz < 1e6:
        raise InputError(f"--laser-mhz is {laser_mhz:g}. Give the pulse rate in MHz, such as 100.")
    return laser_mhz and laser_mhz * 1e6


def dark_source(text: str | None) -> float | Path | None:
    """Turn --dark into a rate or a path."""
    try:
        return None if text is None else typed_number("dark", text)
    except InputError:
        if not user_path(str(text)).is_file():
            raise InputError(
                f"--dark {text} is neither a number nor a file. Give counts a second, as in 500 or "
                "1.2kHz, or a run saved by `spadtag dark`."
            ) from None
    return user_path(str(text))


def _reading(
    tick: str | None, laser_mhz: float | None, upper: float | None, lower: float | None, **same: Any
) -> Reading:
    tick_s = None if tick is None else parse_time_s(tick)
    return same | {"tick_s": tick_s, "laser_hz": hertz(laser_mhz), "upper_v": upper, "lower_v": lower}


with_reading = gathered(
    "reading",
    _reading,
    kind=Kind,
    channel=Channel,
    column=Column,
    tick=Tick,
    laser_mhz=LaserMhz,
    upper=Upper,
    lower=Lower,
)


def check_plot(path: Path | None, force: bool, *inputs: object) -> None:
    """Refuse a figure's path before a long file is read."""
    if path is not None:
        check_plot_path(path, overwrite=force, inputs=inputs)


def finish(result: Result, path: Path | None, force: bool, as_json: bool) -> None:
    """Save the figure, if one was asked for, and print the result even if that fails."""
    try:
        if path is not None:
            spadtag.plot(result, path, overwrite=force)
    finally:
        show_result(result, as_json)


def histogram_command(function: str, summary: str) -> Callable[..., None]:
    """Make the command for a public function that takes a source and the choice of intervals."""

    @with_reading
    def command(
        file: File,
        reading: Reading,
        intervals: Definition = None,
        plot: Plot = None,
        force: Force = False,
        as_json: Json = False,
    ) -> None:
        check_plot(plot, force, file)
        finish(
            getattr(spadtag, function)(spadtag.read(file, **reading), intervals=intervals),
            plot,
            force,
            as_json,
        )

    command.__doc__ = summary
    return command
