"""g2 of what other taggers record: any delay, range, laser and kind of input."""

import numpy as np
import pandas as pd
import pytest

import spadtag
from tests.codes import codes
from tests.host.analysis import lights
from tests.host.analysis.lights import PS
from tests.host.files import make_ptu


def near(result, g2, sigmas=3):
    return result.valid and abs(result.g2 - g2) < sigmas * result.g2_err


@pytest.mark.parametrize(
    ("name", "options", "g2", "warned"),
    [
        ("pairs_pause.ptu", {"dark": (0, 0)}, 4817, ["pauses"]),
        ("emitter_t3_wrap.ptu", {"delay": 1}, 0.002, []),
        ("emitter_t3_two_pulses.ptu", {}, 0.001, ["laser-found"]),
        ("steady_250ps.ptu", {"bin_s": 600e-12}, 1, []),
        ("grid_400ps.csv", {}, 1, []),
        ("dip_at_95ns.ptu", {"delay": "auto"}, 0.037, []),
        ("dip_at_95ns.ptu", {}, None, ["feature-elsewhere"]),
        ("pairs_offset_95ns.ptu", {"delay": "95ns", "dark": (0, 0)}, 4817, []),
        ("pairs_offset_95ns.ptu", {}, None, ["feature-elsewhere", "rough-error"]),
        ("thermal_slow.ptu", {"bin_s": 8e-9}, 2, ["histogram-too-short"]),
        ("laser_80mhz_t2.ptu", {"bin_s": 20e-9}, 1, ["laser-found"]),
        ("detector_on_sync.ptu", {}, 0.037, ["sync-is-detector"]),
    ],
)
def test_the_shared_taggers(data, name, options, g2, warned):
    result = spadtag.g2(data / "taggers" / name, **options)
    assert codes(result) == warned
    assert near(result, g2) if g2 else not result.valid
    if "dark" in options:
        assert result.efficiencies == pytest.approx((0.299, 0.196), abs=0.001)


@pytest.mark.parametrize("late_ps", [0, 95_000, -7_654_321])
def test_the_delay_is_found_and_any_other_is_not_valid(late_ps):
    each = lights.emitter(1, late_ps)
    found = spadtag.g2(each, delay="auto", **PS)
    assert found.delay_s == pytest.approx(late_ps * 1e-12, abs=1e-9)
    assert near(found, 0.025)
    assert spadtag.g2(each, delay=f"{late_ps}ps", **PS).valid
    for wrong_ps in (late_ps + 6000, late_ps - 1_000_000):
        wrong = spadtag.g2(each, delay=f"{wrong_ps}ps", **PS)
        assert (wrong.valid, codes(wrong)) == (False, ["feature-elsewhere"])


@pytest.mark.slow
def test_the_command_names_the_delay_to_give(cli):
    lights.t2(cli.folder / "a.ptu", lights.pairs(1, late_ps=9_876_400))
    [advice] = [words for words in cli.json("g2", "a.ptu")["warnings"] if "--delay" in words]
    delay = advice.partition("--delay ")[2].split()[0]
    result = cli.json("g2", "a.ptu", "--delay", delay, "--dark", "0,0", "--range", "1us", "--plot", "a.png")
    assert (result["valid"], len(result["lags"])) == (True, 2001)
    assert result["efficiencies"] == pytest.approx([0.3, 0.2], rel=0.05)
    assert pd.DataFrame(result["table"]).set_index("lag").loc[result["delay"], "g2"] == result["g2"]
    assert cli.json("g2", "a.ptu", "--delay", "auto", "--log", "--plot", "b.png")["g2"] > 1000
    assert "'auto'" in cli.error("g2", "a.ptu", "--delay", "1.5")
    assert "--log" in cli.error("g2", "a.ptu", "--range", "1s")


@pytest.mark.slow
def test_a_farther_delay_is_found_on_request():
    each = lights.pairs(2, late_ps=-431_000_300)
    assert codes(spadtag.g2(each, delay="auto", **PS))[0] == "no-feature"
    result = spadtag.g2(each, delay="auto", range_s=1e-3, dark=(0, 0), **PS)
    assert result.delay_s == pytest.approx(-431.0003e-6, abs=0.2e-9)
    assert result.efficiencies == pytest.approx((0.3, 0.2), rel=0.05)


@pytest.mark.parametrize(
    ("step_ps", "offset_ps", "bin_s"),
    [(250, 0, 600e-12), (400, 130, None), (78.125, 0, 100e-12), (2500, 0, None)],
)
def test_steady_light_gives_1_on_any_taggers_grid(step_ps, offset_ps, bin_s):
    first, second = (
        np.unique(np.rint(t // step_ps * step_ps).astype(int)) for t in lights.steady(3, 100_000, 1e8)
    )
    result = spadtag.g2([first, second + offset_ps], bin_s=bin_s, **PS)
    assert (result.warnings, result.laser_hz) == ((), None)
    assert np.mean(((result.g2_by_lag - 1) / result.g2_by_lag_err) ** 2) < 1.7


@pytest.mark.parametrize("coherence_ps", [2e5, 3e6, 2e8])
def test_slow_bunching_is_not_blinking(coherence_ps):
    each = lights.thermal(1, coherence_ps)
    result = spadtag.g2(each, bin_s=coherence_ps / 300 * 1e-12, **PS)
    assert (near(result, 2), codes(result)) == (True, ["histogram-too-short"])
    whole = spadtag.g2(each, log=True, range_s=coherence_ps * 20e-12, bin_s=coherence_ps / 300 * 1e-12, **PS)
    assert whole.warnings == ()
    assert whole.g2_by_lag[[0, -1]] == pytest.approx(1, abs=0.06)


def test_a_peak_that_is_wider_than_the_lags_is_not_blinking():
    each = lights.pairs(1, jitter_ps=20_000)
    result = spadtag.g2(each, dark=(0, 0), **PS)
    assert near(result, 1 + 1 / (2e5 * 40e-9 * np.sqrt(np.pi)))
    assert (codes(result)[0], result.efficiencies) == ("histogram-too-short", None)
    assert spadtag.g2(each, dark=(0, 0), bin_s=10e-9, **PS).efficiencies == pytest.approx(
        (0.3, 0.2), rel=0.04
    )


def test_channels_that_never_meet_are_refused():
    first, second = lights.steady(1, 3000)
    with pytest.raises(spadtag.InputError, match="no time in which both"):
        spadtag.g2([first, second + 10**13], **PS)
    with pytest.raises(spadtag.InputError, match="never recorded 1 s apart"):
        spadtag.g2([first, second], delay="1s", **PS)


def test_a_blinking_emitter_is_measured_against_its_other_lags():
    flips_ps = np.random.default_rng(0).exponential(8e6, 2000).cumsum()
    each = [
        times[np.searchsorted(flips_ps, times) % 2 == 0] for times in lights.pulsed(1, 0.2, pulses=800_000)
    ]
    result = spadtag.g2(each, laser_hz=80e6, **PS)
    assert (near(result, 0.2), codes(result)) == (True, ["blinking"])


@pytest.mark.parametrize("period_ps", [1000, 13_157.9, 1e6, 5e7])
def test_the_laser_is_found(period_ps):
    each = lights.pulsed(2, 0.1, period_ps, period_ps / 40, late_ps=3.3 * period_ps, dark=0.002)
    result = spadtag.g2(each, delay="auto", **PS)
    assert (result.delay, codes(result), near(result, 0.104)) == (3, ["laser-found"], True)
    assert result.laser_hz == pytest.approx(1e12 / period_ps, rel=1e-4)
    assert codes(spadtag.g2(each, laser_hz=1.2e12 / period_ps, delay=3, **PS)) == ["wrong-laser-rate"]


@pytest.mark.parametrize("bin_s", [20e-9, 31e-9, 1e-6])
def test_pulsed_light_gives_1_in_any_wider_bin(bin_s):
    result = spadtag.g2(lights.pulsed(3, 1, late_ps=2000), bin_s=bin_s, **PS)
    assert codes(result) == ["laser-found"]
    assert np.mean(((result.g2_by_lag - 1) / result.g2_by_lag_err) ** 2) < 1.7


def test_a_slow_laser_that_dark_counts_hide_is_found_too():
    result = spadtag.g2(lights.pulsed(4, 1, 1e9, 100, pulses=100_000, dark=1.5), **PS)
    assert (near(result, 1), result.laser_hz) == (True, pytest.approx(1000, rel=1e-4))


@pytest.mark.parametrize("pulses", [1, 2, 8])
@pytest.mark.parametrize("edge_ps", [-2000, 300, 5000])
def test_a_divided_sync_and_a_peak_across_its_edge(tmp_path, pulses, edge_ps):
    path = lights.t3(tmp_path / "a.ptu", lights.pulsed(5, late_ps=3000), 12_500 * pulses, edge_ps)
    result = spadtag.g2(path, delay="auto")
    assert (near(result, 0.05), result.laser_hz) == (True, pytest.approx(80e6))


def test_a_sync_that_is_missed_at_times_is_named(tmp_path):
    result = spadtag.g2(lights.t3(tmp_path / "a.ptu", lights.pulsed(5), missed=0.03))
    assert (result.valid, "faulty-sync" in codes(result)) == (False, True)


def test_fine_times_resolve_steady_light(tmp_path):
    assert near(spadtag.g2(lights.t3(tmp_path / "a.ptu", lights.emitter(2), 100_000), bin_s=1e-9), 0.025)


@pytest.mark.parametrize(
    "write", [lights.t2, lambda path, each: lights.t3(path, each, 13_200)], ids=["t2", "t3"]
)
def test_a_lifetime_that_spills_is_allowed_for_or_not_valid(tmp_path, write):
    result = spadtag.g2(write(tmp_path / "a.ptu", lights.pulsed(6, 0.05, 13_200, 3500)))
    assert (near(result, 0.05), result.g2_err < 0.03) == (True, True)
    assert result.spill == pytest.approx(np.exp(-6600 / 3500), abs=0.02)
    worse = spadtag.g2(write(tmp_path / "b.ptu", lights.pulsed(6, 0.05, 13_200, 8000)))
    assert (worse.valid, "peaks-overlap" in codes(worse)) == (False, True)


@pytest.mark.parametrize("rate_hz", [2e5, 2e6, 6e6])
def test_good_detectors_with_a_dead_time_get_their_efficiencies(rate_hz):
    each = lights.pairs(1, (0.7, 0.7), rate_hz, 300_000, dead_ps=40_000)
    result = spadtag.g2(each, dark=(0, 0), **PS)
    assert (result.warnings, result.normalisation) == ((), "singles")
    assert result.efficiencies == pytest.approx((0.7, 0.7), abs=3 * result.efficiencies_err[0])
    assert result.efficiencies_err[0] < 0.004


def test_a_pump_that_is_pulsed_needs_no_rate():
    random = np.random.default_rng(1)
    born = np.repeat(np.arange(3_000_000) * 13_158.0, random.poisson(0.01, 3_000_000))
    each = lights.whole(born[random.random(born.size) < share] for share in (0.5, 0.4))
    each = [np.unique(times) + random.integers(0, 300, np.unique(times).size) for times in each]
    result = spadtag.g2(each, dark=(0, 0), **PS)
    assert result.efficiencies == pytest.approx((0.5, 0.4), abs=3 * result.efficiencies_err[0])


def test_a_channel_that_starts_late_or_stops_early():
    first, second = lights.pairs(3)
    result = spadtag.g2([first[:-3000], second[4000:]], dark=(0, 0), **PS)
    assert codes(result) == ["left-out"] * 2
    assert result.efficiencies == pytest.approx((0.3, 0.2), abs=3 * result.efficiencies_err[0])


@pytest.mark.slow
def test_every_kind_of_input_gives_the_same_pairs(cli):
    first, second = lights.emitter(3, photons=100_000)
    wanted, folder = lights.plain_count(first, second, 1000 * np.arange(-32, 33) - 500), cli.folder
    for name, times in (("a", first), ("b", second)):
        np.savetxt(folder / f"{name}.txt", times, "%d")
        np.savetxt(folder / f"{name}-ns.txt", times / 1000, "%.3f", header="time_ns", comments="")
    columns = pd.DataFrame(
        {"a_ps": pd.Series(first, dtype="Int64"), "b_ps": pd.Series(second, dtype="Int64")}
    )
    columns.to_csv(folder / "blanks.csv", index=False)
    columns.fillna(0).to_csv(folder / "zeros.csv", index=False)
    lights.t2(folder / "sync.ptu", [first, second], (make_ptu.SYNC, 3))
    lights.t2(folder / "both.ptu", [first, second])
    for words in (
        "a.txt b.txt --tick 1ps",
        "a-ns.txt b-ns.txt",
        "both.ptu b-ns.txt",
        "blanks.csv",
        "zeros.csv",
        "sync.ptu --channels sync,3",
        "sync.ptu --channels 0,3",
    ):
        assert cli.json("g2", *words.split())["counts"] == wanted, words
    for source in (
        [first, second],
        (first.tolist(), pd.Series(second)),
        list(lights.merged([first, second])),
    ):
        assert spadtag.g2(source, **PS).counts.tolist() == wanted
    np.savetxt(folder / "c.txt", np.tile(second, 2), "%d")
    assert f"c.txt, line {second.size + 1}" in cli.error("g2", "a.txt", "c.txt", "--tick", "1ps")
    assert "second file" in cli.error("g2", "a.txt", "--tick", "1ps")
    assert "from 0 to 1" in cli.error("g2", "zeros.csv", "--channels", "0,2")
    assert "no events of a sync" in cli.error("g2", "both.ptu", "--channels", "sync,1")


def test_a_clock_is_named(tmp_path):
    photons = lights.pulsed(1, 1, pulses=50_000)[0]
    clock = lights.START_PS + 12_500 * np.arange(50_000) + np.random.default_rng(0).integers(0, 20, 50_000)
    result = spadtag.g2([photons, clock], **PS)
    assert (result.valid, result.warnings[0].code) == (False, "clock-signal")
    assert result.warnings[0].origin.startswith("The second")
    with pytest.raises(spadtag.InputError, match="no events on channel 1"):
        spadtag.g2(lights.t2(tmp_path / "a.ptu", [photons, clock], (0, make_ptu.SYNC)))


@pytest.mark.parametrize(
    ("header", "form"), [("", "%d %d"), ("time_ps\tcounts", "%d\t%d"), ("tau (ns),g2", "%.3f,%.4f")]
)
def test_another_programs_histogram_is_named(tmp_path, header, form):
    rows = np.column_stack([np.arange(-500, 500) * 100, np.random.default_rng(0).poisson(3, 1000)])
    np.savetxt(
        tmp_path / "a.txt", rows / (1000, 3) if "g2" in header else rows, form, header=header, comments=""
    )
    with pytest.raises(spadtag.InputError, match="is a histogram"):
        spadtag.g2(tmp_path / "a.txt")
