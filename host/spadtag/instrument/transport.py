"""The wire to a board."""

import errno
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

import serial
from serial.tools.list_ports import comports

from ..errors import DeviceError

BAUD = 3_000_000
_LOOK_S, _LEAST_PATIENCE_S = 1e-3, 4e-3


class Transport(Protocol):
    """Bytes and time. A simulation supplies its own clock, since its time passes only when waited for."""

    quiet_s: float

    def write(self, data: bytes) -> None:
        """Send bytes."""

    def read(self, size: int) -> bytes:
        """Return `size` bytes, or fewer once the line has fallen silent, which takes at most `quiet_s`."""
        ...

    def sleep(self, time_s: float) -> None:
        """Let the board's time pass."""

    def now_s(self) -> float:
        """Return the board's time, from any origin."""
        ...

    def close(self) -> None:
        """Release the wire."""


class SerialTransport:
    """A serial port or pyserial URL, held exclusively.

    A lost byte shows only as silence, while the board's tag buffer fills. So a read waits twice as long as
    the longest silence in recent whole answers, and twice as long again after each one that fell short.
    """

    quiet_s = 0.2

    def __init__(self, url: str) -> None:
        self._url = url
        self._silences_s: deque[float] = deque(maxlen=64)
        self._patience_s = self.quiet_s
        try:
            self._port = serial.serial_for_url(url, BAUD, timeout=_LOOK_S, write_timeout=2, exclusive=True)
        except (OSError, ValueError) as error:
            raise DeviceError(f"Cannot open {url}: {_remedy(error)}") from error
        # An FTDI bridge otherwise holds the end of each answer for 16 ms. Only Linux has this call.
        with suppress(AttributeError, NotImplementedError, OSError, ValueError):
            self._port.set_low_latency_mode(True)

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise DeviceError(f"The connection to {self._url} broke ({error}). Check the cable.") from error

    def write(self, data: bytes) -> None:
        with self._connected():
            self._port.write(data)

    def read(self, size: int) -> bytes:
        # Far slower than any board, but an end to waiting on some other device that trickles bytes.
        heard_s = looked_s = self.now_s()
        deadline_s = heard_s + self.quiet_s + size * 1e-3
        data, silence_s = bytearray(), 0.0
        with self._connected():
            while len(data) < size and looked_s < min(heard_s + self._patience_s, deadline_s):
                # The time before the look, so that a busy computer is not taken for a silent line.
                looked_s = self.now_s()
                if more := self._port.read(size - len(data)):
                    data += more
                    silence_s, heard_s = max(silence_s, looked_s - heard_s), self.now_s()
        if len(data) == size:
            self._silences_s.append(silence_s)
            self._patience_s = max(self._patience_s / 2, 2 * max(self._silences_s) + _LEAST_PATIENCE_S)
        else:
            self._patience_s *= 2
        self._patience_s = min(self._patience_s, self.quiet_s)
        return bytes(data)

    def sleep(self, time_s: float) -> None:
        time.sleep(time_s)

    def now_s(self) -> float:
        return time.perf_counter()

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()


def _remedy(error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code == errno.EACCES:
        return "permission denied. On Linux, join the port's group (dialout or uucp) and log in again."
    if code in (errno.EBUSY, errno.EAGAIN):
        return "another program is using it. Close that program."
    ports = ", ".join(port.device for port in comports() if port.vid) or "none"
    cause = "there is no such port" if code == errno.ENOENT else str(error).rstrip(".")
    return f"{cause}. USB serial ports found: {ports}. To work without a board, use the device `sim`."
