"""Warnings that carry a code, and the one rule for `valid`."""

from collections.abc import Iterable
from typing import Self

from .catalogue import MEANINGS, SPOILING

DOUBT = "No fit of these data is valid: "


class Notice(str):
    """A warning's sentence.

    Attributes:
        code: what kind of warning it is. Programs should go by this, since the words may change.
        origin: which other run or detector it is about, as the sentence begins; or empty.
    """

    code: str
    origin: str

    def __new__(cls, code: str, sentence: str, origin: str = "") -> Self:
        if code not in MEANINGS:
            raise KeyError(f"{code} is not in the catalogue of warnings")
        notice = super().__new__(cls, sentence)
        notice.code, notice.origin = code, origin
        return notice

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)

    def about(self, origin: str) -> "Notice":
        """Return the same warning, as one about another run or detector."""
        return Notice(self.code, origin + self, origin)


Notices = tuple[Notice, ...]


def doubt(code: str, sentence: str) -> Notice:
    """Make a warning about the data themselves, which spoils every fit of them."""
    return Notice(code, DOUBT + sentence)


def spoilers(warnings: Iterable[Notice]) -> Notices:
    """Return the warnings that spoil a result. It is valid if there are none."""
    return tuple(notice for notice in warnings if notice.code in SPOILING)


def has_code(warnings: Iterable[Notice], code: str) -> bool:
    """Tell whether there is a warning of this kind."""
    return any(notice.code == code for notice in warnings)


def as_notices(sentences: Iterable[str]) -> Notices:
    """Drop repeats, and give a user's own sentences the code ``other``."""
    return tuple(dict.fromkeys(s if isinstance(s, Notice) else Notice("other", s) for s in sentences))


def coded(warnings: Iterable[Notice]) -> dict[str, list[str]]:
    """Return the two JSON keys of some warnings."""
    notices = list(warnings)
    return {"warnings": list(map(str, notices)), "warning_codes": [notice.code for notice in notices]}
