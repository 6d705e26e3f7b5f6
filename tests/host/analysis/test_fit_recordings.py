"""The real recordings, through the command line with default options."""

import pytest

import spadtag

TICKS = ("--column", 3, "--tick", "25ns")


def test_hydraharp_t2(cli, data):
    result = cli.json("fit", data / "hydraharp_v20_t2.ptu")
    assert result["app"] == pytest.approx(0.0103, abs=0.0005)
    assert result["app_err"] == pytest.approx(0.0005, abs=0.0002)
    assert result["rate_cps"] == pytest.approx(61.1e3, rel=0.01)
    assert (result["warnings"], result["definition"]) == ([], "all")
    # The reference dead time, 81-82 ns, is where the intervals begin. Only three are shorter than 83 ns,
    # and each nanosecond after that holds about 55.
    assert 81e-9 <= result["shortest_interval_s"] <= 82e-9
    assert result["dead_time_s"] == pytest.approx(83.1e-9, abs=0.3e-9)


@pytest.mark.parametrize("cutoff", ["0.5us", "1us", "2us", "5us"])
def test_hydraharp_t2_has_a_plateau(data, cutoff):
    result = spadtag.fit(data / "hydraharp_v20_t2.ptu", cutoff=cutoff)
    assert result.app == pytest.approx(0.0103, abs=max(0.0005, result.app_err))
    assert result.valid


def test_the_free_running_detector_has_no_afterpulses(cli, data):
    result = cli.json("fit", data / "histogram_sp.txt", *TICKS)
    assert abs(result["app"]) < result["app_err"] < 0.02
    assert result["dead_time_s"] == pytest.approx(103.7e-6, abs=0.05e-6)
    assert result["warnings"] == []


def test_the_gated_detector_has_no_plateau(cli, data):
    result = cli.json("fit", data / "histogram_gate_apd.txt", *TICKS)
    assert result["dead_time_s"] == pytest.approx(10.4e-6, abs=0.05e-6)
    assert result["warning_codes"][0] == "no-plateau"
    assert not result["valid"]


@pytest.mark.parametrize(("cutoff", "app", "error"), [("15us", 0.062, 0.007), ("20us", 0.106, 0.015)])
def test_the_gated_detector_at_fixed_cutoffs(data, cutoff, app, error):
    result = spadtag.fit(data / "histogram_gate_apd.txt", column=3, tick_s=25e-9, cutoff=cutoff)
    assert result.app == pytest.approx(app, abs=error / 2)
    assert result.app_err == pytest.approx(error, rel=0.1)
    assert result.warnings[0].code == "no-plateau"


@pytest.mark.parametrize("name", ["hydraharp_v20_t3.ptu", "6A1.hdf5"])
@pytest.mark.parametrize("channel", [0, 1])
def test_bunched_light(cli, data, name, channel):
    result = cli.json("fit", data / name, "--channel", channel)
    assert {"bunched-light", "tail-not-geometric"} & set(result["warning_codes"])
    assert not result["valid"]
    assert result["app_err"] >= result["app"]
