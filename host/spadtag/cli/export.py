"""``spadtag export``."""

from pathlib import Path
from typing import Annotated

import typer

import spadtag

from ..units import parse_time_s
from .common import Channel, Column, Force, Json, Tick, show


def command(
    file: Annotated[Path, typer.Argument(help="A run, or any file of tags.")],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help=".json or .csv for a run; .h5 or .txt for tags."),
    ],
    channel: Channel = None,
    column: Column = None,
    tick: Tick = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a run as JSON or CSV, or tags as Photon-HDF5 or text."""
    tick_s = None if tick is None else parse_time_s(tick)
    warnings = spadtag.export(file, output, overwrite=force, channel=channel, column=column, tick_s=tick_s)
    show({"output": output}, f"Saved to {output}", as_json=as_json, warnings=warnings)
