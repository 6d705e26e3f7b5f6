"""Which serial port is a board's UART. Nothing is sent to any port to find out."""

import re
from collections.abc import Collection
from typing import NamedTuple

from serial.tools.list_ports import comports
from serial.tools.list_ports_common import ListPortInfo

from ..errors import DeviceError
from ..wording import option

_FTDI_VENDOR = 0x0403
# FT2232H, FT4232H and FT231X, by product ID: how many USB interfaces each has, and which is the UART.
# The first of several is the programmer, which must get no serial data.
_INTERFACES = {0x6010: (2, 1), 0x6011: (4, 2), 0x6015: (1, 0)}


class Bridge(NamedTuple):
    """An FTDI chip. `uarts` has the one of its `ports` that is the UART, or all that could be."""

    product: int
    place: str
    serial_number: str | None
    ports: list[str]
    uarts: list[str]


def _serial_number(port: ListPortInfo) -> tuple[str | None, int | None]:
    """Return the chip's own serial number, and the interface if the port's names it.

    FTDI's Windows driver gives no socket, and ends the serial number with the interface's letter.
    """
    serial = port.serial_number
    if serial and not port.location and serial[-1] in "ABCD":
        return serial[:-1], "ABCD".index(serial[-1])
    return serial, None


def _interface(port: ListPortInfo, ports: list[ListPortInfo], count: int) -> int | None:
    if match := re.search(r":\w+\.(\d+)$", port.location or ""):
        return int(match[1])
    if (lettered := _serial_number(port)[1]) is not None:
        return lettered
    # macOS names a chip's ports by their interface.
    return sorted(ports).index(port) if len(ports) == count else None


def bridges(products: Collection[int] = _INTERFACES) -> list[Bridge]:
    """List the chips that are plugged in and have one of these product IDs."""
    chips: dict[tuple[int, str], list[ListPortInfo]] = {}
    for port in sorted(comports()):
        if port.vid == _FTDI_VENDOR and port.pid is not None and port.pid in products:
            place = (port.location or "").partition(":")[0] or _serial_number(port)[0] or port.device
            chips.setdefault((port.pid, place), []).append(port)
    found = []
    for (product, place), ports in chips.items():
        count, uart = _INTERFACES[product]
        uarts = [port for port in ports if count == 1 or _interface(port, ports, count) in (uart, None)]
        names = [[port.device for port in some] for some in (ports, uarts)]
        found.append(Bridge(product, place, _serial_number(ports[0])[0], *names))
    return found


def find_port() -> str:
    """Return the one port that could be a board."""
    candidates = [port for bridge in bridges() for port in bridge.uarts]
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        raise DeviceError(
            f"Several ports could be a board: {', '.join(candidates)}. Choose one with {option('device')}."
        )
    raise DeviceError(
        f"No board was found. Plug one in, name its port with {option('device')}, or use "
        f"{option('device', 'sim')}."
    )
