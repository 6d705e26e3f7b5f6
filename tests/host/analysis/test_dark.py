from dataclasses import replace

import numpy as np
import pytest

import spadtag
from spadtag_sim import Detector
from tests.bench import Script, small
from tests.gateware import model


def counts_by_window(events, window_periods, windows):
    keys = events // (2 * window_periods) * 2 + events % 2
    return np.bincount(keys, minlength=2 * windows)[: 2 * windows].reshape(-1, 2).tolist()


@pytest.mark.parametrize("window_periods", [2, 3, 16, 17, 1000])
def test_windows_lie_back_to_back(window_periods):
    events = np.flatnonzero(np.random.default_rng(1).random(10_000) < 0.7)
    with small(Script.pulses(*model.cable(events))) as device:
        device.configure(decode="level", timeout_gates=0)
        run = device.acquire(periods=4 * window_periods + 1, window_s=window_periods * 1e-8)
    assert run.windows.tolist() == counts_by_window(events, window_periods, 4)


def test_more_windows_than_the_board_remembers(monkeypatch):
    events = np.flatnonzero(np.random.default_rng(2).random(2_000_000) < 0.01)
    with small(Script.pulses(*model.cable(events))) as device:
        device.configure(decode="level")
        monkeypatch.setattr("spadtag.instrument.device.window_periods", lambda *_: 50_000)
        device.virtual.quiet_s = 2e-4
        assert device.acquire(periods=10**6, window_s=1).windows.tolist() == counts_by_window(
            events, 50_000, 20
        )

        device.virtual.quiet_s = 2e-3
        with pytest.raises(spadtag.DeviceError, match="fell more than 4 windows behind"):
            device.acquire(periods=10**6, window_s=1)
        assert device.last_run.windows.size == 0
        assert "partial" in device.last_run.flags


@pytest.fixture(scope="module")
def dark_run():
    with spadtag.open(Detector(mu=0, app=0, dark_cps=1e6)) as device:
        return device.acquire(seconds=0.02, window_s=2e-4)


def test_coincidence_halves_the_rate(dark_run):
    result = spadtag.dark_rate(dark_run)
    assert result.windows == 100
    assert abs(result.all_cps - 1e6) < 4 * result.all_err_cps
    assert abs(result.coincident_cps - 5e5) < 4 * result.coincident_err_cps
    assert abs(result.ratio - 2) < 4 * result.ratio_err
    assert result.all_std_cps == pytest.approx(np.sqrt(200) / 2e-4, rel=0.25)
    assert not result.warnings


def test_the_statistics_by_hand(dark_run):
    run = replace(dark_run, window_periods=50_000_000, windows=np.array([[40, 50], [50, 50], [60, 80]]))
    result = spadtag.dark_rate(run)
    assert (result.all_cps, result.coincident_cps, result.coincident_std_cps) == (220, 100, 20)
    assert result.all_std_cps == pytest.approx(2 * 700**0.5)
    assert result.all_err_cps == pytest.approx(2 * (700 / 3) ** 0.5)
    steady = spadtag.dark_rate(replace(run, windows=np.array([[50, 50]] * 4)))
    assert (steady.all_std_cps, steady.all_err_cps) == (0, 10)
    assert spadtag.dark_rate(replace(run, windows=np.zeros((4, 2), int))).all_err_cps == 0.5


def test_light_and_drift_are_warned_of(dark_run):
    assert (
        spadtag.dark_rate(replace(dark_run, windows=dark_run.windows * [2, 1])).warnings[0].code
        == "unequal-gates"
    )
    drifting = dark_run.windows + np.arange(100)[:, None]
    assert spadtag.dark_rate(replace(dark_run, windows=drifting)).warnings[0].code == "unsteady-dark"


@pytest.mark.slow
def test_a_dark_run_feeds_the_fit(cli):
    dark = cli.json("dark", "-d", "sim:dark_cps=2e6", "--window", "1ms", "-o", "dark.h5")
    assert dark == cli.json("dark", "dark.h5")
    assert (dark["windows"], dark["window_s"]) == (10, 0.001)
    cli.ok("acquire", "-d", "sim:dark_cps=2e6", "--seconds", 0.02, "--mu", 0.59, "-o", "run.h5")
    plain, corrected = cli.json("fit", "run.h5"), cli.json("fit", "run.h5", "--dark", "dark.h5")
    assert plain["interval_fit"]["qe"] - 0.189 > 5 * plain["interval_fit"]["qe_err"]
    for result in (plain, corrected, corrected["interval_fit"]):
        assert abs(result["qe"] - 0.189) < 4 * result["qe_err"]
    assert plain["warning_codes"][0] == "app-not-dark-corrected"
    assert plain["app"] > 0.1 > 0.04 > corrected["app"]
