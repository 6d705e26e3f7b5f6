"""Emptying the board's tag buffer."""

from collections.abc import Generator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from spadtag_gateware.link import registers

from ..counts.histogram import Counts
from ..counts.run import Run
from ..counts.tags import TagChunk
from ..errors import DeviceError, SpadtagError
from ..files.own.tag_file import TagWriter
from ..interrupts import terminated_like_ctrl_c, uninterrupted
from ..notices import coded
from .acquisition import Acquisition
from .recorder import Recorder

_POINTER_RANGE = 1 << registers.BY_NAME["tags_written"].bits
_FIRST_CYCLE_S, _LONGEST_CYCLE_S = 1e-3, 10e-3


def decode_tags(words: Counts, first_period: int, width: int = 2) -> tuple[Counts, int]:
    """Return the gates in some tag words, and the period after the last word's."""
    ends = first_period + np.cumsum((words & (1 << registers.TAG_SKIP_BITS) - 1) + 1) * (width // 2)
    fired = (words[:, None] >> registers.TAG_SKIP_BITS + np.arange(width)) & 1
    gates = 2 * ends[:, None] + np.arange(-width, 0)
    return gates[fired.astype(bool)], int(ends[-1]) if ends.size else first_period


class TagReader:
    """Takes what the last poll found in the buffer, and restarts the recording after a stall.

    Attributes:
        received, lost: events so far.
        words: tag words so far.
    """

    def __init__(self, recorder: Recorder, detector: int = 0) -> None:
        self._recorder, self._detector = recorder, detector
        self._period = 0
        self._starts = 1
        self.received = self.lost = self.words = 0
        self._paced_s = recorder.link.transport.now_s()
        self._paced_words = 0
        self._cycle_s = _FIRST_CYCLE_S

    def take(self) -> list[TagChunk]:
        """Return the new tags, and after them the gap if the buffer had filled."""
        one = self._recorder.detectors[self._detector]
        link, counters = one.link, one.counters
        chunks = []
        if self._recorder.starts > self._starts:
            self._starts = self._recorder.starts
            chunks.append(TagChunk(np.empty(0, np.int64), gap_before=True))
        if count := (counters["tags_written"] - self.words) % _POINTER_RANGE:
            if count > self._recorder.info.tag_words:
                raise DeviceError(f"The tag buffer of {link.name} is corrupt. Run `spadtag selftest`.")
            address = self._recorder.memories["tags"].base + self.words % self._recorder.info.tag_words
            width = self._recorder.info.gates_per_cycle
            words = link.read(address, count, word_bytes=(registers.TAG_SKIP_BITS + width + 7) // 8)
            gates, self._period = decode_tags(words, self._period, width)
            self.words += count
            self.received += gates.size
            link.write("tags_read", self.words % _POINTER_RANGE)
            if gates.size:
                chunks.append(TagChunk(gates))
        if counters["tags_stalled"]:
            link.write("tags_resume")
            counters["tags_stalled"] = 0
            after = link.read_registers("tags_lost", "tags_resumed_period")
            lost, resumed = after["tags_lost"] - self.lost, after["tags_resumed_period"]
            if lost:
                chunks.append(TagChunk(np.empty(0, np.int64), True, lost, 2 * self._period, 2 * resumed))
            self.lost += lost
            self._period = resumed
        return [replace(chunk, detector=self._detector) for chunk in chunks]

    def pace(self, all_words: int) -> None:
        """Let a quarter of a buffer fill, since polling in small pieces would waste the link."""
        transport = self._recorder.link.transport
        elapsed_s, words = transport.now_s() - self._paced_s, all_words - self._paced_words
        quarter_s = self._cycle_s * self._recorder.info.tag_words / 4 / max(words, 1)
        cycle_s = min(quarter_s, 2 * self._cycle_s, _LONGEST_CYCLE_S)
        if self._recorder.counters["busy"] and cycle_s > elapsed_s:
            transport.sleep(cycle_s - elapsed_s)
        self._cycle_s = max(cycle_s, elapsed_s)
        self._paced_s, self._paced_words = transport.now_s(), all_words

    def check(self, run: Run) -> None:
        """Every event that passed the filter was either delivered or counted as lost."""
        if self.received + self.lost != (passed := run._passed):
            raise DeviceError(
                f"The board counted {passed} events, but sent {self.received} tags and lost {self.lost}. "
                "Discard these tags, and run `spadtag selftest`."
            )


def _by_detector(each: list[dict[str, object]]) -> dict[str, object]:
    """A tag file has the first detector's keys at the top, and the other's under ``second``."""
    return each[0] | dict(zip(["second"], each[1:], strict=False))


def stream_tags(
    recorder: Recorder, acquisition: Acquisition, output: Path | None, overwrite: bool
) -> Generator[TagChunk]:
    """Run, and yield tags as they come. However the run ends, `output` gets all that can still be read."""
    readers = [TagReader(recorder, detector) for detector in range(len(recorder.detectors))]
    with ExitStack() as stack:
        stack.enter_context(terminated_like_ctrl_c())
        writer = None
        if output is not None:
            header = _by_detector([{"settings": one.settings.to_dict()} for one in recorder.detectors]) | {
                "metadata": recorder.metadata,
                "flags": sorted(recorder.flags),
                **coded(recorder.warnings),
                "board": recorder.info.board,
                "build_id": recorder.info.build_id,
                "device": recorder.link.name,
                "started": recorder.started,
            }
            gate_s = 0.5 / recorder.laser_hz
            writer = stack.enter_context(TagWriter(output, gate_s=gate_s, header=header, overwrite=overwrite))

        def take() -> list[TagChunk]:
            with uninterrupted():
                chunks = [chunk for reader in readers for chunk in reader.take()]
                if writer is not None:
                    for chunk in chunks:
                        writer.write(chunk)
            return chunks

        @uninterrupted()
        def finish() -> None:
            take()
            assert acquisition.run is not None
            totals = []
            for reader, run in zip(readers, acquisition.run.detectors, strict=True):
                reader.check(run)
                totals.append(
                    {key: run.summary()[key] for key in ("periods", "events", "flags")}
                    | {"lost": reader.lost}
                )
            if writer is not None:
                writer.finish(_by_detector(totals))

        recorder.clear(recorder.window_periods, {"tags_enable": 1})
        try:
            with acquisition:
                for _ in acquisition.polls(pause=False):
                    yield from take()
                    readers[0].pace(sum(reader.words for reader in readers))
        except (KeyboardInterrupt, GeneratorExit):
            if acquisition.run is not None:
                finish()
            raise
        except SpadtagError as error:
            if writer is None or writer.failed:
                raise
            writer.close()
            raise type(error)(f"{error} The tags so far are kept in {writer.path}.") from error
        finish()
