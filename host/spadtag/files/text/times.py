"""A column of times: how to know one, its unit, and its values as whole ticks."""

from decimal import Decimal
from itertools import islice

import numpy as np

from ...counts.tags import MAX_TICK, Ticks
from .columns import Block, Table, plain_name

TIME_NAME = r"(.*_)?(t|x|x_axis|x_value|times?|timestamps?|timetags?|tags?|ticks?|gates?|sec|seconds?)(_.*)?"

_SECONDS = {"fs": 1e-15, "ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "sec": 1.0, "second": 1.0}


def fine_scale(unit_s: float) -> int:
    """Return the ticks that a unit is split into, so that decimals keep 1 ps."""
    return max(1000, round(unit_s / 1e-12))


def time_unit_s(table: Table, column: int) -> float | None:
    """The unit of time that a column's labels give, as in ``Time (ns)``."""
    for label in table.labels(column):
        *rest, last = plain_name(label).replace("seconds", "second").split("_")
        if last in _SECONDS and rest[-1:] != ["per"] and not any(word.isdigit() for word in rest):
            return _SECONDS[last]
    return None


def rises(values: np.ndarray) -> bool:
    """Tell whether values climb as tags do. A few steps back are a fault in the tags, not another kind."""
    steps = np.diff(values)
    if not steps.size:
        return True
    # Neighbours this large can differ by less than a float shows.
    return bool((np.mean(steps > 0) > 0.5 or values[0] > 2**53) and np.mean(steps < 0) <= 0.2)


def counts_rows(values: np.ndarray) -> bool:
    """Tell whether values go up one by one, as row numbers do."""
    return values.size > 2 and bool((np.diff(values) == 1).all())


def has_fractions(table: Table, column: int) -> bool:
    """Tell whether a column holds decimals."""
    values = table.sample[column]
    if (values % 1).any():
        return True
    # In seconds since 1970, a float has no room for the nanoseconds.
    exact = (
        table.exact(next(table.blocks([column], finite=False)), column)
        if values.max(initial=0) > 2**30
        else None
    )
    return any(
        value.is_finite() and value != value.to_integral_value() for value in islice(exact or (), 1000)
    )


def block_ticks(table: Table, block: Block, column: int, scale: int, origin: int) -> Ticks:
    """Return ``(value - origin) * scale`` for a block's first column, with no digit lost."""
    values = block.columns[0]
    if values.dtype.kind == "f":
        values = values.astype(np.float64)
    with np.errstate(over="ignore"):
        scaled = (values.astype(np.float64) - origin) * scale
    bad = np.abs(scaled) >= MAX_TICK
    problem = "is beyond the limit of 2^62 ticks. Subtract the first tag from all, or split the file."
    if scale == 1 and not bad.any():
        bad = scaled % 1 != 0
        problem = "is not a whole number like those before it. Correct it, or remove thousands separators."
    if bad.any():
        raise table.refuse(block.numbers[int(bad.argmax())], f"{values[bad][0]:.15g} {problem}")
    if values.dtype.kind != "f":
        return values.astype(np.int64)
    if np.abs(values).max(initial=0) >= 2**53 / scale and (exact := table.exact(block, column)) is not None:
        return np.array([round((value - Decimal(origin)) * scale) for value in exact], np.int64)
    return np.rint(scaled).astype(np.int64)
