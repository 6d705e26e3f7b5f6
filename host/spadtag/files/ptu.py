"""PicoQuant PTU files in T2 and T3 mode, decoded by ptufile a block at a time."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import ptufile
from numpy.typing import NDArray

from ..counts.tags import Ticks, plural
from ..errors import InputError
from ..events.recording import Events, Recording
from ..notices import Notice
from .options import Options

_File = TypeVar("_File", bound=ptufile.PqFile)

_BLOCK_RECORDS = 1 << 16
_TAG_BYTES = 48
_TYPES = ptufile.PtuRecordType
# In these T2 formats, an overflow record says how many overflows it stands for.
_COUNTED_OVERFLOWS = (_TYPES.HydraHarp2T2, _TYPES.TimeHarp260NT2, _TYPES.TimeHarp260PT2, _TYPES.GenericT2)
_SYNC, _OVERFLOW, _TIME_BITS = 0x8000_0000, 0xFE00_0000, 25


@contextmanager
def opened(path: Path, kind: type[_File]) -> Iterator[_File]:
    """Open a file with PicoQuant's header of tags."""
    name = kind.__name__[:3].upper()
    damaged = InputError(f"{path} is a {name} file whose header is cut short or damaged. Use another copy.")
    with path.open("rb") as stream:
        # ptufile logs oddities of sound headers, which would reach the terminal as errors.
        logger = logging.getLogger("ptufile")
        was_disabled, logger.disabled = logger.disabled, True
        try:
            file = kind(stream)
            end = stream.tell()
        except (ValueError, UnboundLocalError) as error:
            raise damaged from error
        finally:
            logger.disabled = was_disabled
        # At a tag of unknown type ptufile stops, and would take the rest of the header for records.
        stream.seek(getattr(file, "record_offset", end) - _TAG_BYTES)
        if not stream.read(_TAG_BYTES).startswith(b"Header_End"):
            raise damaged
        with file:
            yield file


def owns(path: Path, start: bytes) -> bool:
    return start.startswith(b"PQTTTR")


def open_file(path: Path, options: Options) -> Recording:
    """Open the file. T2 gives ticks and syncs, and T3 gives periods of the sync and fine times."""
    with opened(path, ptufile.PtuFile) as file:
        try:
            record_type = _TYPES(file.tags["TTResultFormat_TTTRRecType"])
            tick_s, is_t3 = file.global_resolution, file.is_t3
            fine_s = float(file.tags.get("MeasDesc_Resolution", 0)) if is_t3 else 0
            promised = int(file.tags.get("TTResult_NumberOfRecords", 0))
            if is_t3 != record_type.name.endswith("T3"):
                raise ValueError("its mode and record type disagree")
        except (KeyError, ValueError, TypeError, OverflowError) as error:
            raise InputError(
                f"{path} has a damaged or unknown PTU header ({error}). Use another copy."
            ) from error
        records = (path.stat().st_size - file.record_offset) // 4
    if records < promised:
        raise InputError(
            f"{path} is cut short: its header promises {promised} records and it holds {records}. "
            "Copy it again."
        )
    warnings = options.unused("channel")
    if promised <= 0:
        warnings += (
            Notice(
                "unfinished-file",
                f"The PTU header was never finished; all {plural(records, 'record')} after it are read.",
            ),
        )
    elif records > promised:
        warnings += (
            Notice(
                "unfinished-file",
                f"The PTU header counts {promised} records; the {records - promised} after them are not "
                "read.",
            ),
        )
        records = promised
    fine_s *= 1e-9 < fine_s / tick_s <= 1 if tick_s else 0
    read = partial(_decode, path, records, timed=fine_s > 0)
    return Recording(path, tick_s, "period" if is_t3 else "tick", read, warnings, fine_s=fine_s)


def _decode(path: Path, records: int, *, timed: bool) -> Iterator[Events]:
    with opened(path, ptufile.PtuFile) as ptu, path.open("rb") as file:
        record_type = ptu.tags["TTResultFormat_TTTRRecType"]
        file.seek(ptu.record_offset)
        buffer = np.empty(_BLOCK_RECORDS + 1, np.uint32)
        carried = 0
        for start in range(0, records, _BLOCK_RECORDS):
            raw = buffer[: min(_BLOCK_RECORDS, records - start) + 1]
            if file.readinto(raw[:-1].data) != raw[:-1].nbytes:
                raise InputError(f"{path} shrank while it was being read. Read it again.")
            # ptufile starts each block from time zero. A last record of zero decodes to its overflows.
            raw[-1] = 0
            late = _take_long_overflows(raw) if record_type in _COUNTED_OVERFLOWS else None
            decoded = ptu.decode_records(raw)
            times = decoded["time"].view(np.int64) + carried
            if late is not None:
                times += late
            channels, syncs = decoded["channel"][:-1].copy(), None
            if record_type == _TYPES.PicoHarpT2:
                # Its sync input is channel 0, and may be a detector too.
                syncs = times[:-1][channels == 0]
            elif not ptu.is_t3:
                # ptufile puts the sync input's events on channel 0, among those of the first detector.
                at = np.flatnonzero(raw[:-1].view(np.int32) < _SYNC + (1 << _TIME_BITS) - (1 << 32))
                channels[at], syncs = -1, times[at]
            carried, rows = int(times[-1]), np.flatnonzero(channels >= 0)
            fine = decoded["dtime"][rows] if timed else None
            times, channels = times.take(rows, mode="clip"), channels.take(rows, mode="clip")
            yield Events(times, channels, fine, syncs=syncs, done=start / records)


def _take_long_overflows(raw: NDArray[np.uint32]) -> Ticks | None:
    """Reduce records of 128 overflows or more to one, and return the time that each record loses.

    ptufile multiplies the count out in 32 bits, which wraps in any silence of over 4 ms at 1 ps.
    """
    if raw.max() < _OVERFLOW + 128:
        return None
    long = raw >= _OVERFLOW + 128
    late = np.zeros(raw.size, np.int64)
    late[long] = raw[long] - (_OVERFLOW + 1)
    raw[long] = _OVERFLOW + 1
    return np.cumsum(late) << _TIME_BITS
