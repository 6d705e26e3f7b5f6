"""How long a lost byte holds the link up, on a port with a USB bridge's delays and the board's own time."""

import numpy as np
import pytest
import serial

from spadtag.instrument.link import Link
from spadtag.instrument.transport import SerialTransport
from spadtag_gateware.link import registers
from spadtag_sim import Detector, VirtualBoard
from tests.bench import SMALL


class Port:
    """Hands over what the board sent, once in each `latency_s`, as an FTDI chip does."""

    def __init__(self, latency_s):
        self.board, self.latency_s, self.timeout = VirtualBoard(Detector(), SMALL), latency_s, None
        self.board.quiet_s, self.arrived, self.due_s, self.lose = 1e-7, b"", 0, None

    def write(self, data):
        self.board.write(data[1:] if self.lose == "request" else data)
        self.lose = None if self.lose == "request" else self.lose

    def read(self, size):
        end_s = self.board.now_s() + self.timeout
        while len(self.arrived) < size and self.board.now_s() < end_s:
            self.board.sleep(2e-4)
            if self.board.now_s() >= self.due_s:
                self.due_s = self.board.now_s() + self.latency_s
                new = self.board.read(1 << 16)
                if new and self.lose == "answer":
                    new, self.lose = new[1:], None
                self.arrived += new
        data, self.arrived = self.arrived[:size], self.arrived[size:]
        return data


@pytest.mark.parametrize("lost", ["request", "answer"])
@pytest.mark.parametrize(("latency_s", "most_s"), [(1e-3, 0.02), (16e-3, 0.063)])
def test_one_lost_byte_costs_less_than_the_tag_buffer_holds(monkeypatch, latency_s, most_s, lost):
    port = Port(latency_s)
    monkeypatch.setattr(
        serial, "serial_for_url", lambda *_, timeout, **__: vars(port).update(timeout=timeout) or port
    )
    transport = SerialTransport("port")
    transport.now_s = port.board.now_s
    link = Link(transport, "port")

    def timed_read():
        began_s = transport.now_s()
        return link.read(registers.LINK_BASE, 8), transport.now_s() - began_s

    sound = [timed_read() for _ in range(5)]
    assert link.retries == 0
    port.lose = lost
    words, took_s = timed_read()
    assert np.array_equal(words, sound[0][0])
    assert link.retries == 1
    assert took_s - sound[-1][1] < most_s
