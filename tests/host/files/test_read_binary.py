"""PTU, Photon-HDF5, .npy and run files, and how tags are binned."""

import h5py
import numpy as np
import pytest

import spadtag
from spadtag.counts.tags import TagChunk, histogram_tags
from spadtag.errors import InputError
from spadtag.events.pauses import Silences
from tests.host.files import make_ptu


def tags(path, **options):
    return np.concatenate([chunk.ticks for chunk in spadtag.open_tags(path, **options).chunks()])


def steady(count, mean, dead=0, seed=1):
    return np.cumsum(dead + np.random.default_rng(seed).geometric(1 / mean, count))


def read_array(folder, ticks, **options):
    np.save(folder / "a.npy", ticks)
    return spadtag.read(folder / "a.npy", **options)


@pytest.mark.parametrize("record_type", make_ptu.FORMATS, ids=hex)
def test_ptu_overflows_carry_across_blocks(tmp_path, record_type):
    mode, _, wrap, _ = make_ptu.FORMATS[record_type]
    ticks = steady(120_000, wrap)
    channels = np.random.default_rng(2).integers(0, 2, ticks.size)
    path = make_ptu.write(tmp_path / "not-named-so.txt", ticks, channels, record_type)
    assert np.array_equal(tags(path, channel=1), ticks[channels == 1])
    assert spadtag.open_tags(path, channel=1).unit == {2: "tick", 3: "period"}[mode]


def test_ptu_silences_of_many_overflows_keep_their_length(tmp_path):
    ticks = steady(70_000, 5e9)
    assert np.array_equal(tags(make_ptu.write(tmp_path / "dark.ptu", ticks)), ticks)


def test_ptu_sync_events_and_markers_are_not_photons(tmp_path):
    ticks = steady(999, 1e7)
    path = make_ptu.write(tmp_path / "a.ptu", ticks, np.resize([0, make_ptu.SYNC, make_ptu.SYNC + 2], 999))
    assert np.array_equal(tags(path), ticks[::3])


def test_ptu_with_an_unfinished_header_is_read_and_one_cut_short_is_refused(tmp_path):
    ticks = steady(500, 1e7)
    path = make_ptu.write(tmp_path / "a.ptu", ticks, promised=0)
    path.write_bytes(path.read_bytes() + b"\1\2")
    assert np.array_equal(tags(path), ticks)
    assert spadtag.read(path).warnings[0].code == "unfinished-file"
    whole = make_ptu.write(path, ticks).read_bytes()
    unknown_tag = whole.replace(b"\x08\0\xff\xff", b"\7\7\7\7").replace(b"Header_End", b"Something_")
    for content in (whole[:-8], whole[:100], whole[:20], whole[:8], unknown_tag):
        path.write_bytes(content)
        with pytest.raises(InputError, match="cut short"):
            spadtag.read(path)


def test_a_second_ptu_channel_is_noticed_however_late(tmp_path):
    path = make_ptu.write(tmp_path / "a.ptu", steady(300_001, 1e5), np.arange(300_001) // 300_000 * 3)
    with pytest.raises(InputError, match=r"`channel` from 0 \(300000 events\), 3 \(1 event\)"):
        spadtag.read(path)
    with pytest.raises(InputError, match="no events on channel 1"):
        spadtag.open_tags(path, channel=1)


def test_photon_hdf5_spots_are_channels_and_sync_counts_are_periods(tmp_path):
    with h5py.File(path := tmp_path / "a.dat", "w") as file:
        for spot in (0, 1):
            file[f"photon_data{spot}/timestamps"] = np.array([1, 5, 6, 9], np.uint32) * (spot + 1)
            file[f"photon_data{spot}/detectors"] = [0, 1, 0, 0]
            file[f"photon_data{spot}/timestamps_specs/timestamps_unit"] = 50e-9
        file["photon_data1/measurement_specs/laser_repetition_rate"] = 20e6
    assert tags(path, channel=2).tolist() == [2, 12, 18]
    assert [spadtag.open_tags(path, channel=channel).unit for channel in (1, 2)] == ["period", "period"]
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="cut short"):
        spadtag.read(path)


def test_foreign_and_absurd_hdf5_files_are_refused(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["image"] = [1]
    with pytest.raises(InputError, match="holds 'image'"):
        spadtag.read(path)
    with h5py.File(path, "w") as file:
        file.create_dataset("photon_data/timestamps", (10**14,), np.int64, chunks=(1024,))
    with pytest.raises(InputError, match="more than it could hold"):
        spadtag.read(path)


def test_npy_gate_indices_give_the_boards_histograms(tmp_path):
    ticks = steady(300_000, 20)
    result, expected = read_array(tmp_path, ticks.astype(">u4")), histogram_tags([TagChunk(ticks)])
    for name in ("after_on", "after_off", "coincident"):
        assert np.array_equal(getattr(result, name).counts, getattr(expected, name).counts)
    assert result.warnings == ()


def test_npy_columns_fields_and_seconds(tmp_path):
    assert read_array(tmp_path, [[1, 50], [2, 30], [3, 9]]).counts.tolist() == [50, 30, 9]
    records = np.array(
        [(1, 2**60 + 1), (2, 2**60 + 2), (1, 2**60 + 4)], [("channel", "u1"), ("time_ps", "u8")]
    )
    np.save(tmp_path / "b.npy", records)
    assert tags(tmp_path / "b.npy", channel=1).tolist() == [2**60 + 1, 2**60 + 4]
    np.save(tmp_path / "b.npy", [0.5, 0.500000025, 0.75])
    assert np.diff(tags(tmp_path / "b.npy", tick_s=1)).tolist() == [25_000, 249_999_975_000]


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([1, None]), "Python objects"),
        (np.zeros((2, 2, 2)), "shape"),
        (np.zeros(0), "shape"),
        (np.array([1, 2, np.nan]), "row 3"),
        (np.array([1, 2**63], np.uint64), r"2\^62"),
        (np.array([7]), "two or more events"),
    ],
)
def test_unusable_arrays_are_refused(tmp_path, array, message):
    with pytest.raises(InputError, match=message):
        read_array(tmp_path, array)


@pytest.mark.parametrize("suffix", [".h5", ".json", ".csv"])
def test_runs_are_read_back_and_the_spreadsheet_export_points_to_them(tmp_path, suffix):
    counted = vars(histogram_tags([TagChunk([0, 2, 3, 8])]))
    run = spadtag.Run(**counted, periods=5, events_on=3, events_off=1, metadata={"mu": 0.5})
    (spadtag.save if suffix == ".h5" else spadtag.export)(run, path := tmp_path / f"run{suffix}")
    if suffix == ".csv":
        with pytest.raises(InputError, match=r"\.h5"):
            spadtag.read(path)
        return
    again = spadtag.read(path)
    assert (again.coincident.counts[:3].tolist(), again.metadata) == ([1, 0, 1], {"mu": 0.5})
    with pytest.raises(InputError, match="no time tags"):
        spadtag.open_tags(path)


@pytest.mark.parametrize("tick_s", [None, 1e-9])
def test_pauses_are_left_out_and_reported(tmp_path, tick_s):
    ticks = steady(400_000, 50)
    for at in (1000, 1 << 18, 399_999):
        ticks[at:] += 10**6
    result = read_array(tmp_path, ticks, tick_s=tick_s)
    parts = [result] if tick_s else [result.after_on, result.after_off]
    assert (sum(part.total for part in parts), sum(part.overflow for part in parts)) == (399_996, 0)
    assert tick_s or result.coincident.overflow == 0
    assert "Left out 3 pauses" in result.warnings[0]


@pytest.mark.parametrize("light", ["steady", "bunched", "afterpulses", "saturated"])
def test_pauses_are_not_imagined(light):
    rng = np.random.default_rng(3)
    for size in [100, 300, 1000, 10_000] * 50:
        mean = {
            "steady": 1000,
            "bunched": rng.choice([100, 30_000], size, p=[0.8, 0.2]),
            "afterpulses": rng.choice([5, 10**6], size, p=[0.3, 0.7]),
            "saturated": 1.02,
        }[light]
        lengths = rng.geometric(1 / mean, size)
        survey = Silences()
        survey.add(np.cumsum(lengths), lengths)
        assert survey.pauses() is None


@pytest.mark.parametrize(("mean", "dead"), [(16e6, 82_000), (1e8, 50_000), (800, 416), (1e6, 0)])
def test_bins_resolve_the_dead_time_and_reach_the_tail(tmp_path, mean, dead):
    ticks = steady(100_000, mean, dead)
    result = read_array(tmp_path, ticks, tick_s=1e-12)
    reach = result.counts.size * result.bin_width
    assert result.bin_width <= dead / 100 or (not dead and reach > 10 * mean)
    assert reach > mean / 4
    edges = result.bin_width * np.arange(result.counts.size + 1) + 0.5
    assert np.array_equal(result.counts, np.histogram(np.diff(ticks), edges)[0])
    assert (result.total, result.warnings) == (99_999, ())


def test_bins_follow_the_whole_file_when_its_start_is_unlike_it(tmp_path):
    ticks = np.cumsum(np.random.default_rng(1).geometric(np.repeat([0.1, 0.001], 250_000)))
    assert read_array(tmp_path, ticks, tick_s=1e-9).overflow < 100


@pytest.mark.parametrize(("tick_s", "period_s"), [(1e-12, 12.4991e-9), (25e-12, 1 / 76e6), (4e-9, 10.003e-9)])
def test_pulsed_light_on_a_free_clock_is_counted_in_its_own_periods(tmp_path, tick_s, period_s):
    pulses = steady(50_000, 300, dead=5)
    times_s = pulses * period_s + np.random.default_rng(2).normal(0, 50e-12, pulses.size)
    result = read_array(tmp_path, (times_s / tick_s).astype(np.int64), tick_s=tick_s)
    assert result.unit_s == pytest.approx(period_s, rel=1e-6)
    assert np.array_equal(result.counts[:2000], np.bincount(np.diff(pulses))[1:2001])
    assert result.warnings[0].code == "on-a-grid"
    told = spadtag.read(tmp_path / "a.npy", tick_s=tick_s, laser_hz=round(1 / period_s, -6))
    assert (result.unit, told.unit, told.warnings) == ("tick", "period", ())


def test_a_clock_coarser_than_its_unit_does_not_beat_with_the_bins(tmp_path):
    result = read_array(tmp_path, 250 * steady(10_000, 1e5), tick_s=1e-12)
    assert result.unit_s == pytest.approx(250e-12)
