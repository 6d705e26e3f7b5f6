"""The comments that spadtag writes among exported tags: their header, gaps and count."""

import json
import re
from dataclasses import replace
from typing import Any

from ...counts.tags import MAX_TICK
from ...errors import InputError
from ...events.recording import NO_TICKS, Events, Gap, Recording
from ..options import Options
from ..own.stored_warnings import restored
from .columns import Table

_NOTE = re.compile(r'\s*"?#\s*spadtag-(tags|gap|end) (\{.*\})')


def own_header(table: Table) -> dict[str, Any] | None:
    """The header of tags that spadtag exported."""
    notes = (read_note(table, line) for line in table.preamble)
    return next((values for name, values in notes if name == "tags"), None)


def described(recording: Recording, own: object, options: Options) -> Recording:
    """Apply the description that goes with exported tags. Version 2 is for several channels."""
    match own:
        case {"format_version": 1, "header": dict(header)}:
            headers = {"0": header}
        case {"format_version": 2, "headers": dict(headers)}:
            pass
        case _:
            headers = {}
    sound = all(re.fullmatch(r"-?[0-9]{1,9}", key) and isinstance(one, dict) for key, one in headers.items())
    match own:
        case {
            "unit": "gate" | "period" | "tick" as unit,
            "tick_s": float(tick_s),
            "warnings": list(said),
            **rest,
        } if headers and sound:
            several, codes = rest["format_version"] == 2, rest.get("warning_codes")
            return replace(
                recording,
                tick_s=tick_s,
                unit=unit,
                warnings=restored(said, codes if isinstance(codes, list) else ())
                + options.unused("column", *["channel"] * several),
                has_channels=several,
                headers={int(key): one for key, one in headers.items()},
            )
    raise InputError(
        f"{recording.path} has a spadtag header that is damaged or newer than this spadtag. Export it again."
    )


def read_note(table: Table, line: str) -> tuple[str | None, dict[str, Any]]:
    """Return the name and values of a comment that is one of ours."""
    match = _NOTE.match(line)
    if match is None and "spadtag-gap" not in line and "spadtag-tags" not in line:
        return None, {}
    try:
        if match is None:
            raise ValueError(line)
        return match[1], json.loads(match[2].replace('""', '"') if line.startswith('"') else match[2])
    except (ValueError, RecursionError):
        raise InputError(f"{table.path} has a damaged line {line[:60]!r}. Export it again.") from None


def gap_events(table: Table, values: dict[str, Any]) -> Events:
    """Turn the note of a gap into events."""
    match {"channel": 0} | values:
        case {
            "lost": int(lost),
            "start": int() | None as start,
            "end": int() | None as end,
            "channel": int(channel),
        }:
            if lost >= 0 and max(lost, abs(start or 0), abs(end or 0)) <= MAX_TICK:
                return Events(NO_TICKS, channel, gap=Gap(lost, start, end))
    raise InputError(f"{table.path} has a damaged gap, {str(values)[:60]}. Export it again.")
