"""Choosing the figure for a result, and saving it."""

import io
from pathlib import Path

from matplotlib.figure import Figure

from ..errors import InputError
from ..files.atomic import PathLike, user_path, write_files
from . import alignment, arrivals, cable, coincidences, fit, histogram, recovery, saturation, shape
from .paths import check_plot_path
from .style import styled

_MODULES = {
    "FitResult": fit,
    "ArrivalResult": arrivals,
    "ShapeResult": shape,
    "RecoveryResult": recovery,
    "SaturationResult": saturation,
    "Run": histogram,
    "HistogramSet": histogram,
    "Histogram": histogram,
    "ArrivalHistogram": histogram,
    "G2Result": coincidences,
    "Stub": cable,
    "Alignment": alignment,
}


def figure_bytes(figure: Figure, suffix: str) -> bytes:
    """Render a figure in the format of a suffix."""
    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format=suffix.lower().removeprefix("."))
    return buffer.getvalue()


def plot(result: object, path: PathLike | None = None, *, overwrite: bool = False) -> Figure:
    """Draw a result, and save the figure if `path` is given.

    Args:
        result: a run, a histogram, or what `fit`, `afterpulse_shape`, `recovery`, `saturation`, `g2`, `stub`
            or an alignment returned. A list of saturation results makes one figure.
        path: a file whose suffix gives the format, such as ``.png``, ``.pdf`` or ``.svg``.
        overwrite: replace a file that exists.
    """
    kind = type(result).__name__
    if isinstance(result, list | tuple) and {type(item).__name__ for item in result} == {"SaturationResult"}:
        kind = "SaturationResult"
    if kind not in _MODULES:
        raise InputError(
            f"There is no figure of a {kind}. Pass a run, or a result such as that of spadtag.fit()."
        )
    with styled():
        figure: Figure = _MODULES[kind].draw(result)
    if path is not None:
        check_plot_path(path, overwrite=overwrite)
        write_files({user_path(path): figure_bytes(figure, Path(path).suffix)}, overwrite=overwrite)
    return figure
