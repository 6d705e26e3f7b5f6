"""Finding the runs in a folder, and telling from their metadata what each is for.

docs/report.md states the rule for users; keep the two alike.
"""

import math
import os
import statistics
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from ...counts.metadata import UNDERSTOOD
from ...counts.run import Run
from ...errors import InputError
from ...files.own.run_hdf5 import load

# Two parameters need a third point to be tested, and a drifting mu is not a scan.
_SERIES_LEVELS = 3
_SERIES_SPAN = 2.0
_SAME_MU = 1.2
_PAPER_MU = 0.59

_Key = TypeVar("_Key", bound=Hashable)
_Item = TypeVar("_Item")


class Conditions(NamedTuple):
    """The diode's operating point, as far as it was recorded."""

    temperature_c: float | None
    overvoltage_v: float | None

    def __str__(self) -> str:
        known = [
            f"{value:g} {unit}" for value, unit in zip(self, ("°C", "V"), strict=True) if value is not None
        ]
        return ", ".join(known).replace("-", "−") or "conditions not recorded"

    def order(self) -> tuple[float, ...]:
        """A key that sorts by temperature, then overvoltage, with unknown values last."""
        return tuple(math.inf if value is None else value for value in self)


class Setup(NamedTuple):
    """What must be equal in two runs for them to share a curve."""

    detector: str
    simulated: bool
    decode: str
    inputs: str
    holdoff_gates: int
    laser_mhz: float
    swept: str = ""
    gates_per_pulse: int = 2

    def __str__(self) -> str:
        parts = [self.detector, self.swept, f"{self.decode} decoding", f"{self.laser_mhz:g} MHz"]
        parts += [f"{self.inputs} input"] * (self.inputs != "two-comparators")
        parts += [f"hold-off {self.holdoff_gates} gates"] * (self.holdoff_gates > 0)
        parts += [f"laser on one gate in {self.gates_per_pulse}"] * (self.gates_per_pulse > 2)
        parts += ["simulated"] * self.simulated
        return ", ".join(filter(None, parts))


@dataclass(frozen=True, eq=False)
class Entry:
    """A run and its path inside the folder."""

    name: str
    run: Run

    def number(self, key: str) -> float | None:
        """A value of the metadata, if it is there and is a number."""
        value = self.run.metadata.get(key)
        return None if value is None or isinstance(value, str | bool) else float(value)

    @property
    def mu(self) -> float | None:
        """Photons per pulse."""
        return self.number("mu")

    @property
    def own_metadata(self) -> dict[str, object]:
        """The metadata that have no column of their own."""
        return {
            key: value for key, value in self.run.metadata.items() if key not in (*UNDERSTOOD, "detector")
        }

    @property
    def is_dim(self) -> bool:
        """Whether the metadata mark this as a dim run, which gives APP to the others at its conditions."""
        return self.mu != 0 and str(self.run.metadata.get("dim", "")).lower() in ("true", "1", "yes")

    @property
    def conditions(self) -> Conditions:
        """Temperature and overvoltage, rounded so that 0.1 + 0.2 is 0.3."""
        values = (self.number("temperature_c"), self.number("overvoltage_v"))
        return Conditions(*(None if value is None else round(value, 6) + 0.0 for value in values))

    @property
    def setup(self) -> Setup:
        """The section of the report that the run belongs to."""
        run, swept = self.run, str(self.run.metadata.get("swept", "")).split(",")
        return Setup(
            str(run.metadata.get("detector", "")),
            "simulated" in run.flags,
            run.settings.decode,
            run.settings.inputs,
            run.settings.holdoff_gates,
            float(f"{run.laser_hz / 1e6:.3g}"),
            ", ".join(f"{key} = {run.metadata[key]}" for key in swept if key in run.metadata),
            run.settings.gates_per_pulse,
        )


@dataclass(frozen=True)
class Roles:
    """The runs of one set-up, by use. A run may be both a fit point and part of a series."""

    dark: list[Entry]
    dim: list[Entry]
    fit_points: list[Entry]
    series: dict[Conditions, list[Entry]]


def grouped(items: Iterable[_Item], key: Callable[[_Item], _Key]) -> dict[_Key, list[_Item]]:
    """Collect items by key, in the order met."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def find_runs(folder: Path) -> tuple[list[Entry], dict[str, str]]:
    """Return the usable runs at any depth, and the reason for leaving out each other one."""
    entries, left_out = [], {}

    def name_of(path: str | Path) -> str:
        # A name in a legacy encoding could not be written to the page.
        return Path(path).relative_to(folder).as_posix().encode(errors="replace").decode()

    def note_unreadable(error: OSError) -> None:
        left_out[name_of(error.filename)] = f"The folder cannot be read: {error.strerror}."

    for parent, folders, files in os.walk(folder, onerror=note_unreadable):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for path in (Path(parent, name) for name in folders if Path(parent, name).is_symlink()):
            left_out[name_of(path)] = "It is a link to a folder, and those are not followed."
        for path in (Path(parent, name) for name in sorted(files) if not name.startswith(".")):
            if path.suffix.lower() in (".h5", ".hdf5"):
                try:
                    entries += _entries(name_of(path), load(path))
                except InputError as error:
                    left_out[name_of(path)] = str(error).replace(str(path), "It", 1)
    left_out |= _unusable(entries)
    usable = [entry for entry in entries if entry.name not in left_out]
    usable.sort(key=lambda entry: (entry.conditions.order(), entry.mu or 0))
    return usable, dict(sorted(left_out.items()))


def _entries(name: str, run: Run) -> list[Entry]:
    """Two detectors get an entry each, and so a section each."""
    if run.correlation is None:
        return [Entry(name, run)]
    labels = (f"{run.metadata.get('detector', 'detector')} {at}" for at in range(2))
    return [
        Entry(f"{name} ({label})", replace(one, metadata={**one.metadata, "detector": label}))
        for label, one in zip(labels, run.detectors, strict=True)
    ]


def _unusable(entries: list[Entry]) -> dict[str, str]:
    reasons = {}
    for entry in entries:
        if "inconsistent" in entry.run.flags:
            reasons[entry.name] = "Its histograms do not add up to its event counters."
        elif entry.run.periods == 0:
            reasons[entry.name] = "It has no live time."
    sound = [entry for entry in entries if entry.name not in reasons]
    for repeats in grouped(
        sound, lambda entry: (entry.setup, entry.conditions, entry.mu, entry.is_dim)
    ).values():
        cut_short = [entry for entry in repeats if entry.run.flags & {"partial", "live", "lock_lost"}]
        whole = [entry for entry in repeats if entry not in cut_short]
        if whole and repeats[0].mu is not None and repeats[0].conditions != (None, None):
            reasons |= {e.name: f"It is unfinished, and {whole[0].name} repeats it." for e in cut_short}
        # Counted twice, a copy would shrink the errors of every line through it.
        for first, *copies in grouped(repeats, lambda entry: _fingerprint(entry.run)).values():
            reasons |= {entry.name: f"It holds the same data as {first.name}." for entry in copies}
    return reasons


def _fingerprint(run: Run) -> Hashable:
    # Two short dark runs may agree by chance, but not in their start too.
    started = run.started if run.events < 1000 else ""
    return started, run.periods, run.events_on, run.events_off, run.coincident.counts.tobytes()


def assign_roles(entries: list[Entry]) -> Roles:
    """Sort the runs of one set-up into dark runs, dim runs, fit points and saturation series."""
    light = [entry for entry in entries if entry.mu != 0 and not entry.is_dim]
    known = grouped((entry for entry in light if entry.mu), lambda entry: entry.conditions)
    series = {conditions: runs for conditions, runs in known.items() if _is_series(runs)}
    scanned = {entry for runs in series.values() for entry in runs}
    points = {entry for entry in light if entry not in scanned}
    if series:
        lone_mus = [entry.mu for entry in points if entry.mu]
        working_mu = (
            statistics.median_low(lone_mus)
            if lone_mus
            else min(sorted(e.mu for e in scanned if e.mu), key=lambda mu: _ratio(mu, _PAPER_MU))
        )
        points |= {entry for entry in scanned if entry.mu and _ratio(entry.mu, working_mu) <= _SAME_MU}
    return Roles(
        dark=[entry for entry in entries if entry.mu == 0],
        dim=[entry for entry in entries if entry.is_dim],
        fit_points=[entry for entry in light if entry in points],
        series=series,
    )


def _is_series(entries: list[Entry]) -> bool:
    levels = {entry.mu for entry in entries if entry.mu}
    return (
        entries[0].setup.gates_per_pulse == 2
        and len(levels) >= _SERIES_LEVELS
        and max(levels) >= _SERIES_SPAN * min(levels)
    )


def _ratio(first: float, second: float) -> float:
    return max(first / second, second / first)
