"""``spadtag verilog``."""

from pathlib import Path
from typing import Annotated

import typer

import spadtag

from .board_options import Detectors, Width
from .common import Force, Json, show_result


def command(
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")] = Path("spadtag.v"),
    oscillator_mhz: Annotated[float, typer.Option(help="The board's oscillator: 12 or more.")] = 25,
    laser_mhz: Annotated[float, typer.Option(help="The laser's repetition rate.")] = 100,
    gates_per_cycle: Width = None,
    detectors: Detectors = 1,
    internal_mhz: Annotated[
        float | None, typer.Option(help="The rate of your internal clock.", show_default="the core's")
    ] = None,
    bins: Annotated[int, typer.Option(help="Bins in each histogram: a power of two.")] = 1024,
    tag_words: Annotated[int, typer.Option(help="The depth of the tag buffer: a power of two.")] = 8192,
    phase_steps: Annotated[int, typer.Option(help="How many delays your PLL offers.")] = 1,
    phase_step_ps: Annotated[float | None, typer.Option(help="How far apart they are.")] = None,
    arrivals: Annotated[
        bool, typer.Option("--arrivals", help="Add the arrival histogram and the laser's trigger.")
    ] = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Export the portable design, for another vendor's tools."""
    result = spadtag.verilog(
        output,
        oscillator_hz=oscillator_mhz * 1e6,
        laser_hz=laser_mhz * 1e6,
        internal_hz=None if internal_mhz is None else internal_mhz * 1e6,
        gates_per_cycle=gates_per_cycle,
        detectors=detectors,
        bins=bins,
        tag_words=tag_words,
        phase_steps=phase_steps,
        phase_step_s=None if phase_step_ps is None else phase_step_ps / 1e12,
        arrivals=arrivals,
        overwrite=force,
    )
    show_result(result, as_json)
