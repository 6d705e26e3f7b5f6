"""From a device string to an open device."""

import os

from spadtag_sim.board import Sources, VirtualBoard

from ..errors import InputError
from ..files.options import Options
from ..files.reading import open_recording
from .device import Device
from .ports import find_port
from .replay import ReplayDevice
from .transport import SerialTransport
from .virtual import VirtualDevice, open_sim


def open(
    device: str | Sources | VirtualBoard | None = None,
    *,
    channel: int | None = None,
    column: int | None = None,
    tick_s: float | None = None,
) -> Device:
    """Open a board.

    Args:
        device: a serial port or pyserial URL; ``sim`` or ``sim:qe=0.189,mu=0.59,seed=1``; ``replay:FILE``;
            or a detector model, `Edges` or virtual board from `spadtag_sim`; or a list of two sources, for
            two detectors. None finds the one board plugged in.
        channel, column, tick_s: how to read a replayed file, as for `spadtag.read`.
    """
    if isinstance(device, str) and device.startswith("replay:"):
        options = Options(None, channel, column, tick_s)
        return ReplayDevice(open_recording(device.removeprefix("replay:"), options), channel, device)
    if (channel, column, tick_s) != (None, None, None):
        raise InputError("A channel, column or tick applies only to a device of the form replay:FILE.")
    if isinstance(device, str) and device.partition(":")[0].lower() == "sim":
        return open_sim(device)
    if not isinstance(device, str | os.PathLike | None):
        return VirtualDevice(device)
    port = find_port() if device is None else str(device)
    return Device(SerialTransport(port), port)
