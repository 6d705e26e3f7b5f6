from itertools import islice

import numpy as np
import pytest
from rich.console import Console

import spadtag
from spadtag.cli.live_view import render
from spadtag_sim import Detector, VirtualBoard
from tests.host.instrument.wires import Wire


def test_the_fit_follows_the_light_and_the_laser():
    with spadtag.open(Detector(app=0)) as device:
        frames = device.watch(mu=0.59)
        seen = list(islice(frames, 2))
        device.virtual.source = Detector(qe=0.1, app=0)
        seen.append(next(frames))
        device.virtual.laser_on = False
        seen.append(next(frames))
        device.virtual.laser_on = True
        seen.append(next(frames))
    assert [frame.steady_s for frame in seen] == pytest.approx([0.005, 0.01, 0.005, 0, 0.005])
    assert seen[0].on_cps == pytest.approx(1e8 * (1 - np.exp(-0.59 * 0.189)), rel=0.02)
    for frame, qe in ((seen[1], 0.189), (seen[2], 0.1)):
        assert abs(frame.fit.qe - qe) < 4 * frame.fit.qe_err
    assert seen[3].on_cps is None

    def text(frames):
        console = Console(width=70, record=True)
        console.print(render(frames, 70))
        return console.export_text()

    assert "no laser reference" in text(seen[:4])
    assert all(word in text(seen) for word in ("locked", "On", "Off", "Faults", "QE", "APP", "█"))


@pytest.mark.slow
def test_a_board_is_read_five_times_in_its_own_second():
    with spadtag.Device(Wire(VirtualBoard(Detector()))) as device:
        times_s = [frame.time_s for frame in islice(device.watch(), 3)]
    assert np.diff(times_s)[1:] == pytest.approx(0.2, abs=0.01)


def test_piped_it_prints_plain_lines(cli):
    lines = cli.ok("watch", "-d", "sim", "--mu", 0.59, "--frames", 2).splitlines()
    rows = [dict(pair.split("=") for pair in line.split()) for line in lines]
    assert len(rows) == 2
    assert abs(float(rows[1]["qe"]) - 0.189) < 4 * float(rows[1]["qe_err"])
    assert cli.json("watch", "-d", "sim", "--frames", 1)["status"]["locked"] is True
