"""Oscilloscope captures of a gated detector, made from first principles and saved in each vendor's layout."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

P = 1 - np.exp(-0.59 * 0.11)
# The chance of an afterpulse 1, 2, ... gates after the latest avalanche.
HAZARD = np.append(0.0195 * np.exp(-np.arange(24) / 4), 0)
GATES = 200


def true_app():
    """The APP of edge-decoded coincident intervals, from the exact survival of an on-gate event."""
    ages = np.zeros(HAZARD.size)
    ages[0] = 1
    for gate in range(1, 401):
        is_on = gate % 2 == 0
        fired = ages * (1 - (1 - HAZARD) * (1 - P * is_on))
        quiet = ages - fired
        # An on-gate avalanche ends the interval, unless the gate before it has hidden it.
        ages = np.concatenate([[fired[0] if is_on else fired.sum()], quiet[:-2], [quiet[-2:].sum()]])
    return (1 - P) ** 200 / ages.sum() - 1


def avalanches(rng, windows, gates):
    """A row of gates for each window, in the steady state. Even columns are on."""
    fired, age = np.zeros((40 + gates, windows), bool), np.full(windows, HAZARD.size - 1)
    chances = [1 - (1 - HAZARD) * (1 - P * on) for on in (1, 0)]
    for gate in range(40 + gates):
        np.less(rng.random(windows), chances[gate % 2].take(age, mode="clip"), out=fired[gate])
        age += 1
        age *= ~fired[gate]
    return fired[40:].T


@dataclass
class Capture:
    """Windows of 1 µs with the trigger in the middle. Gate ``g`` of a row lies at ``zero_s + g * gate_s``."""

    fired: np.ndarray
    zero_s: np.ndarray
    gate_s: float

    def events(self):
        """Each window's edge-decoded gates and their times, within ±500 ns."""
        rows, gates = np.nonzero(self.fired & ~np.roll(self.fired, 1, axis=1))
        times_s = self.zero_s[rows] + gates * self.gate_s
        inside = abs(times_s) < 500e-9
        gates, times_s = gates[inside], times_s[inside]
        starts = np.searchsorted(rows[inside], np.arange(len(self.fired) + 1)).tolist()
        return ((gates[start:stop], times_s[start:stop]) for start, stop in pairwise(starts))

    def samples(
        self, rng, *, sample_s=0.4e-9, echo=-0.9, delay_gates=1, noise_v=0.003, rf_v=0.015, spread=0.12
    ):
        """The times of the samples, and a row of volts for each window. Peaks are 0.1 V and 1 ns wide."""
        times_s = -500e-9 + sample_s * np.arange(round(1e-6 / sample_s))
        turns = ((times_s - self.zero_s[:, None]) / self.gate_s % 1).astype(np.float32)
        volts = -rf_v * np.sin(2 * np.pi * turns) + noise_v * rng.standard_normal(turns.shape, np.float32)
        rows, gates = np.nonzero(self.fired)
        heights = 0.1 * rng.normal(1, spread, rows.size)
        peaks_s = self.zero_s[rows] + gates * self.gate_s + rng.normal(0, 50e-12, rows.size)
        for gain, at_s in ((1, peaks_s), (echo, peaks_s + delay_gates * self.gate_s)):
            near = np.rint((at_s - times_s[0]) / sample_s).astype(int)[:, None] + np.arange(-8, 9)
            shape = np.exp(-4 * np.log(2) * ((times_s[0] + near * sample_s - at_s[:, None]) / 1e-9) ** 2)
            inside = (near >= 0) & (near < times_s.size)
            np.add.at(volts, (rows[:, None], near * inside), gain * heights[:, None] * shape * inside)
        return times_s, volts


def capture(rng, windows, trigger="laser", laser_hz=100e6):
    """Trigger on the ``laser``, on the ``gate`` (either parity), on a ``pulse``, or run ``free``."""
    gate_s = 0.5 / laser_hz
    fired = avalanches(rng, windows, 2 * GATES + 20)
    middle = np.full(windows, GATES // 2 + 10.0)
    if trigger == "gate":
        middle += rng.integers(0, 2, windows)
    elif trigger == "free":
        middle += 2 * rng.random(windows)
    elif trigger == "pulse":
        # The scope arms once it has filled the left half of the screen, and takes the next pulse.
        armed = (fired & ~np.roll(fired, 1, axis=1))[:, 110:310]
        fired, middle = fired[armed.any(axis=1)], 110 + armed.argmax(axis=1)[armed.any(axis=1)]
    return Capture(fired, 1.3e-9 - middle * gate_s, gate_s)


def save_npy(folder, times_s, volts, name="windows.npy"):
    np.save(folder / name, np.column_stack([np.tile(times_s, len(volts)), volts.ravel()]).astype(np.float32))
    return folder / name


def _rows(times_s, volts, pattern):
    return [
        pattern.format(t=t, v=v, i=i) for i, (t, v) in enumerate(zip(times_s, volts.tolist(), strict=True))
    ]


def lecroy(times_s, volts):
    """One file of several segments."""
    lines = ["LECROYWR8254,1234,Waveform", f"Segments,{len(volts)},SegmentSize,{times_s.size}"]
    lines += ["Segment,TrigTime,TimeSinceSegment1"]
    lines += [f"#{n + 1},02-Feb-2026 10:00:00,{n * 1e-3:<18g}" for n in range(len(volts))]
    return [*lines, "Time,Ampl", *(row for one in volts for row in _rows(times_s, one, "{t:.6g},{v:.4f}"))]


def tektronix_fastframe(times_s, volts):
    """One file of several frames."""
    lines = ["Model,MSO64B", "Channel,CH1", "Waveform Type,ANALOG", "Horizontal Units,s"]
    lines += [f"Sample Interval,{times_s[1] - times_s[0]:.4e}", f"Record Length,{times_s.size}"]
    lines += [f"FastFrame Count,{len(volts)}", "", "TIME,CH1"]
    return [*lines, *(row for one in volts for row in _rows(times_s, one, "{t:.6e},{v:.4f}"))]


def keysight_side_by_side(times_s, volts):
    """One file with a pair of columns for each segment."""
    values = {
        "": "Channel 1",
        "Points:": times_s.size,
        "XInc:": f"{times_s[1] - times_s[0]:.6E}",
        "Time Tags": "",
    }
    pairs = zip(*(_rows(times_s, one, "{t:.6E},{v:.4f}") for one in volts), strict=True)
    return [name + f",{value}" * len(volts) for name, value in values.items()] + [
        ",".join(row) for row in pairs
    ]


def labview(times_s, volts):
    """One file with a header before each window, no column of times, and decimal commas."""
    lines = ["LabVIEW Measurement\t", "Writer_Version\t2", "Separator\tTab", "Decimal_Separator\t,"]
    lines += ["Multi_Headings\tYes", "X_Columns\tNo", "***End_of_Header***\t"]
    for one in volts:
        lines += ["\t", "Channels\t1\t", f"Samples\t{times_s.size}\t", "Y_Unit_Label\tVolts\t"]
        lines += [f"X0\t{times_s[0]:.6E}\t", f"Delta_X\t{times_s[1] - times_s[0]:.6E}\t"]
        lines += ["***End_of_Header***\t\t", "X_Value\tUntitled\tComment", *_rows(times_s, one, "\t{v:.4f}")]
    return [line.replace(".", ",") for line in lines]


def rigol(times_s, volts):
    head = ["X,CH1,Start,Increment,", f"Sequence,Volt,{times_s[0]:.6e},{times_s[1] - times_s[0]:.6e}"]
    return head + _rows(times_s, volts, "{i},{v:.4f},")


def rigol_old(times_s, volts):
    return ["X,CH1,", "Second,Volt,", *_rows(times_s, volts, "{t:.7e},{v:.4f},")]


def tektronix(times_s, volts):
    head = ["Model,MSO3054", "Firmware Version,2.40", "", "Horizontal Units,s,"]
    head += [f"Record Length,{times_s.size},", "Gating,0.0% to 100.0%,", ",,", "Label,,", "TIME,CH1"]
    return head + _rows(times_s, volts, "{t:.4e},{v:.4f}")


def tektronix_beside(times_s, volts):
    head = [
        f"Record Length,{times_s.size:e}",
        f"Sample Interval,{times_s[1] - times_s[0]:e}",
        ",",
        "Source,CH1",
    ]
    rows = _rows(times_s, volts, ",,{t:16.12f},{v:9.4f},")
    return [(head[at] if at < len(head) else ",") + row for at, row in enumerate(rows)]


def keysight(times_s, volts):
    rows = _rows(times_s, volts, "{t:+.5E},{v:+.4f}")
    return ["x-axis,1", "second,Volt", f"{2 * times_s[0] - times_s[1]:+.5E},", *rows]


def keysight_infiniium(times_s, volts):
    head = ["Revision:,0", "Type:,interpolation", f"Points:,{times_s.size}", "Count:,1"]
    head += [f"XInc:,{times_s[1] - times_s[0]:.6E}", f"XOrg:,{times_s[0]:.6E}", "Data:,"]
    return head + _rows(times_s, volts, "{t:.6E},{v:.4f}")


def siglent(times_s, volts):
    head = [f"Record Length,Analog:{times_s.size}", f"Sample Interval,CH1:{times_s[1] - times_s[0]:.13f}"]
    head += ["Vertical Units,CH1:V,,,", "Horizontal Units,us,,,", "Source,CH1", "Second,Volt"]
    return head + _rows(times_s, volts, "{t: .11f},{v:.4f}")


SEGMENTED = (lecroy, tektronix_fastframe, keysight_side_by_side, labview)
SINGLE = (rigol, rigol_old, tektronix, tektronix_beside, keysight, keysight_infiniium, siglent)


def save(folder, layout, times_s, volts):
    """Write one file for a segmented layout, or else a folder of files."""
    if layout in SEGMENTED:
        (folder / "capture.csv").write_text("\r\n".join(layout(times_s, volts)))
        return folder / "capture.csv"
    (folder / "windows").mkdir()
    for number, one in enumerate(volts):
        (folder / "windows" / f"w{number:04}.CSV").write_text("\n".join(layout(times_s, one)) + "\n")
    return folder / "windows"
