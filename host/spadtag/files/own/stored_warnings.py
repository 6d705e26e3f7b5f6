"""Warnings as files hold them. Files from before the codes get theirs here, by the words of that time."""

import re
from collections.abc import Iterable
from itertools import chain, repeat

from ...catalogue import MEANINGS
from ...notices import DOUBT, Notice, Notices

_RELEASED = {
    "not-gates": DOUBT + "the tags do not look",
    "times-tie": DOUBT + "the times are rounded",
    "filtered-sync": DOUBT + "channel",
    "stored-fault": DOUBT,
    "inconsistent": "The run's histograms do not add",
    "damaged-file": "The file is damaged or was edited",
    "partial": "The run is partial",
    "live": "The histograms were read while",
    "lock-lost": "The laser reference was lost",
    "counters-full": "The run stopped because",
    "unaligned": "The board had not been aligned",
    "many-faults": r"There were \d+ time-outs",
    "no-contrast": "Off gates hold more",
    "metadata-doubtful": "The metadata |The temperature is stored",
    "runs-differ": "The runs that were added",
    "old-gateware": "This board's gateware bypasses",
    "windows-lost": "The computer fell behind",
    "precision-not-reached": "The run ended before QE|The light drifts too much",
    "guessed-gates": "The tags have no unit",
    "guessed-seconds": "The intervals have no unit",
    "channels-merged": "All rows are read as one",
    "rolled-over": "The counter rolled over",
    "swapped": r"\d+ tags? came just out",
    "rounded-times": "The later times are rounded",
    "pauses": r"Left out \d+ pause|.* has \d+ pauses?, each",
    "events-lost": r"\d+ events were lost|.* has \d+ gaps?; no",
    "same-tick": r"\d+ events? (fell in the same|shared a gate)",
    "filtered-tags": "The coincidence filter passed only",
    "unfinished-file": "The tag file has|The PTU header",
    "replay-unlocked": "The replayed tags have no",
    "option-ignored": ".* does not apply to this file",
}


def restored(sentences: Iterable[object], codes: Iterable[object] = ()) -> Notices:
    """Join stored sentences to their codes."""
    return tuple(
        Notice(code if code in MEANINGS else _released_code(sentence), sentence)
        for sentence, code in zip(map(str, sentences), chain(map(str, codes), repeat("")), strict=False)
    )


def _released_code(sentence: str) -> str:
    return next((code for code, start in _RELEASED.items() if re.match(start, sentence)), "other")
