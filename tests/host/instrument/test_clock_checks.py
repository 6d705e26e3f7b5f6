"""The checks of the reference, the clocks and the phase steps, on sound boards and on faulty ones."""

import re

import pytest

import spadtag
from spadtag.instrument import phase_check
from spadtag_sim import Detector
from tests.bench import small
from tests.benchmarks.bench_phase_check import OFFSETS_PPM, verdicts
from tests.host.instrument.lag_meter import BUILDS


@pytest.fixture
def short_phase_check(monkeypatch):
    monkeypatch.setattr(phase_check, "_COUNTING_S", phase_check._COUNTING_S[:1])


def test_the_selftest_measures_both_clocks_and_the_phase_step():
    with small(Detector()) as device:
        found = {check.name: check.found for check in device.selftest(periods=100).clock_checks}
        assert device.status().core_hz == pytest.approx(100e6, rel=2e-3)
    assert found.keys() == {"internal clock", "laser clock", "phase steps"}
    assert float(found["phase steps"].split()[0]) == pytest.approx(5000 / 24, rel=0.02)


@pytest.mark.parametrize("internal_hz", [25e6, 99e6, 200e6])
def test_a_wrong_internal_clock_fails_the_selftest_and_is_refused(internal_hz):
    with small(Detector()) as device:
        device.virtual.internal_hz = internal_hz
        result = device.selftest(periods=100)
        assert not result.passed
        assert [check.passed for check in result.clock_checks] == [False, True]
        device.configure(clock="internal")
        with pytest.raises(spadtag.DeviceError, match="internal PLL is faulty"):
            device.acquire(periods=100)
        assert device.status().core_hz == pytest.approx(internal_hz, abs=0.3e6)


@pytest.mark.usefixtures("short_phase_check")
@pytest.mark.parametrize("step_ps", [0, 50, 420])
def test_a_phase_that_does_not_move_as_built_fails_the_selftest_and_align(step_ps):
    with small(Detector(mu=3), delay_ps=700) as device:
        device.virtual.phase_step_ps = step_ps
        result = device.selftest(periods=100)
        assert not result.passed
        assert abs(float(result.clock_checks[-1].found.split()[-4]) - step_ps) < 5
        with pytest.raises(spadtag.DeviceError, match="cannot be aligned"):
            device.align()
        assert not device.status().aligned


@pytest.mark.parametrize("build", BUILDS)
def test_no_sound_board_fails_at_any_skew_lag_or_offset(build):
    found = {ppm: verdicts(build, ppm, 6) for ppm in OFFSETS_PPM}
    assert not any(each[False] for each in found.values())
    assert (found[0][None], found[50][True]) == (6, 6)


@pytest.mark.parametrize("gain", [0, 0.25, 2])
@pytest.mark.parametrize("build", BUILDS)
def test_a_wrong_step_fails_at_any_skew_and_lag(build, gain):
    assert verdicts(build, 50, 10, gain) == {False: 10}
    assert not verdicts(build, 1, 3, gain)[True]


@pytest.mark.parametrize(
    ("skew_ps", "lag_ps", "ppm"), [(0, 0, None), (1967, 5200, None), (2500, 7000, -50), (970, 9500, 30)]
)
def test_the_real_meter_passes_where_its_reading_runs_backwards(skew_ps, lag_ps, ppm):
    with small(Detector(), meter_skew_ps=skew_ps, clock_lag_ps=lag_ps, laser_ppm=ppm) as device:
        result = device.selftest(periods=100)
    assert result.passed, str(result)
    assert float(result.clock_checks[-1].found.split()[0]) == pytest.approx(5000 / 24, rel=0.2)


@pytest.mark.usefixtures("short_phase_check")
def test_a_laser_in_step_with_the_oscillator_is_no_fault():
    with small(Detector(mu=3), delay_ps=1300, laser_ppm=0) as device:
        result, alignment = device.selftest(periods=100), device.align()
    assert (result.passed, result.clock_checks[-1].found) == (True, "not measurable")
    assert abs(alignment.phase - 6) <= 1
    assert result.warnings == alignment.warnings != ()


@pytest.mark.parametrize("mhz", [1, 10, 24, 40, 80])
def test_a_slow_reference_is_told_its_rate_and_the_rate_needed(mhz):
    with small(Detector(), laser_hz=mhz * 1e6) as device:
        status = device.status()
        with pytest.raises(spadtag.DeviceError, match="needs 100 MHz") as refusal:
            device.acquire(periods=100)
    assert (status.reference_present, status.reference_hz) == (True, pytest.approx(mhz * 1e6, rel=3e-3))
    assert float(re.search(r"runs at (\S+) MHz", str(refusal.value))[1]) == pytest.approx(mhz, rel=3e-3)
    assert "needs 100 MHz" in status.laser_text


def test_the_device_string_takes_the_meters_options():
    with spadtag.open("sim:laser_ppm=12,clock_lag_ps=300,meter_skew_ps=2000") as device:
        board = device.virtual
    assert (board.laser_ppm, board.clock_lag_ps, board.meter_skew_ps) == (12, 300, 2000)
