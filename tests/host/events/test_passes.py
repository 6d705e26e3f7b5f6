"""How often a file is read, and what a pass does for every format."""

import h5py
import numpy as np
import pytest

import spadtag
from spadtag.counts.tags import TagChunk
from spadtag.events.recording import Recording
from spadtag.files.own.tag_file import TagWriter
from tests.codes import codes
from tests.host.files import make_ptu
from tests.host.files.test_tag_files import flat

rng = np.random.default_rng


@pytest.fixture
def passes(monkeypatch):
    """Counts the passes that any recording begins."""
    begun, check = [], Recording.__post_init__

    def counted(recording):
        check(recording)
        read = getattr(recording.read, "plain", recording.read)

        def counting():
            begun.append(recording.path)
            return read()

        counting.plain = read
        vars(recording)["read"] = counting

    monkeypatch.setattr(Recording, "__post_init__", counted)
    return begun


def two_channels(count=60_000):
    """Photon pairs and single counts under a steady pump, in ps."""
    born = np.cumsum(rng(1).geometric(1e-7, count))
    each = [born[rng(seed).random(count) < 0.5] for seed in (2, 3)]
    order = np.argsort(np.concatenate(each), kind="stable")
    return np.concatenate(each)[order], np.repeat([0, 1], list(map(len, each)))[order]


def save(path, times, channels):
    if path.suffix == ".ptu":
        return make_ptu.write(path, times, channels)
    if path.suffix == ".csv":
        path.write_text("time_ps,channel\n" + "".join(map("{},{}\n".format, times, channels)))
    elif path.suffix == ".npy":
        np.save(path, np.rec.fromarrays([times, channels], names="time_ps,channel"))
    else:
        with h5py.File(path, "w") as file:
            file.update({"photon_data/timestamps": times, "photon_data/detectors": channels})
            file["photon_data/timestamps_specs/timestamps_unit"] = 1e-12
    return path


@pytest.mark.parametrize("suffix", [".ptu", ".csv", ".npy", ".h5"])
def test_one_pass_feeds_every_counter_and_a_pause_takes_a_second(tmp_path, passes, suffix):
    times, channels = two_channels()
    path = save(tmp_path / f"a{suffix}", times, channels)
    whole = spadtag.g2(path, dark=(0, 0))
    assert (len(passes), whole.efficiencies) == (1, pytest.approx((0.5, 0.5), rel=0.03))
    assert (spadtag.fit(path, channel=1).valid, len(passes)) == (True, 2)
    times[30_000:] += 10**12
    paused = spadtag.g2(save(path, times, channels), dark=(0, 0))
    assert (len(passes), set(codes(paused))) == (4, {"pauses"})
    assert (paused.g2, *paused.efficiencies) == pytest.approx((whole.g2, *whole.efficiencies), rel=2e-3)


@pytest.mark.parametrize("suffix", [".csv", ".npy", ".h5"])
def test_rollovers_and_swaps_are_mended_in_that_one_pass(tmp_path, passes, suffix):
    times, channels = two_channels()
    wanted = spadtag.g2(save(tmp_path / f"a{suffix}", times, channels))
    own = np.flatnonzero(channels == 1)
    for at in (5, 16_383, own.size - 2):
        times[own[[at, at + 1]]] = times[own[[at + 1, at]]]
    result = spadtag.g2(save(tmp_path / f"b{suffix}", times % 2**36, channels))
    assert (result.counts.tolist(), result.singles, len(passes)) == (
        wanted.counts.tolist(),
        wanted.singles,
        2,
    )
    assert {"rolled-over", "swapped"} == set(codes(result)) - set(codes(wanted))


def test_a_swap_in_a_ptu_file_is_mended_and_worse_is_refused(tmp_path):
    times = np.cumsum(rng(1).geometric(1e-3, 5000))
    swapped = times[np.r_[:100, 101, 100, 102:5000]]
    source = spadtag.open_tags(make_ptu.write(tmp_path / "a.ptu", swapped))
    assert (flat(source.chunks()), codes(source)) == (times.tolist(), ["swapped"])
    with pytest.raises(spadtag.InputError, match="event 5001 of channel 0"):
        spadtag.read(make_ptu.write(tmp_path / "b.ptu", np.tile(times, 2)))


@pytest.mark.parametrize("delay", [0, 500, -500])
def test_pairs_equal_numpys_across_blocks(tmp_path, delay):
    times = np.cumsum(rng(1).geometric(1 / 30_000, 700_000))
    channels = (rng(2).random(times.size) < 0.3).astype(int)
    result = spadtag.g2(save(tmp_path / "a.ptu", times, channels), delay=delay)
    first, second = times[channels == 0], times[channels == 1]
    edges = 1000 * np.append(result.lags, result.lags[-1] + 1) - 500
    assert (
        result.counts.tolist() == np.diff([np.searchsorted(second, first + e).sum() for e in edges]).tolist()
    )


@pytest.mark.parametrize("suffix", [".txt", ".h5"])
def test_every_channel_is_exported_with_its_gaps_and_header(tmp_path, suffix):
    each = [
        [TagChunk([2, 8, 40]), TagChunk([90, 94], True, 3, 41, 88)],
        [TagChunk([], True, 1, 0, 3, 1), TagChunk([4, 8, 50, 60, 200], detector=1)],
    ]
    header = {"metadata": {"mu": 0.1}, "second": {"metadata": {"mu": 0.2}}}
    with TagWriter(tmp_path / "a.tags", gate_s=5e-9, header=header) as writer:
        for chunk in (*each[0], *each[1]):
            writer.write(chunk)
        writer.finish({})
    spadtag.export(tmp_path / "a.tags", path := tmp_path / f"b{suffix}")
    for channel, chunks in enumerate(each):
        assert flat(spadtag.open_tags(path, channel=channel).chunks()) == flat(chunks)
        assert spadtag.read(path, channel=channel).metadata == {"mu": 0.1 * (channel + 1)}
    if suffix == ".txt":
        assert np.loadtxt(path, int)[:, 0].tolist() == [2, 4, 8, 8, 40, 50, 60, 90, 94, 200]


@pytest.mark.filterwarnings("ignore:Photon-HDF5 WARNING")
def test_info_and_export_need_no_channel(cli):
    times, channels = two_channels(200_000)
    channels[77] = 3
    save(cli.folder / "a.ptu", times, channels)
    listed = cli.json("info", "a.ptu")["channels"]
    assert {one["channel"]: one["events"] for one in listed} == dict(
        zip(*np.unique(channels, return_counts=True), strict=True)
    )
    cli.ok("export", "a.ptu", "-o", "a.h5")
    with h5py.File(cli.folder / "a.h5") as file:
        assert np.array_equal(file["photon_data/timestamps"], times)
        assert np.array_equal(np.bincount(file["photon_data/detectors"]), np.bincount(channels))
    with pytest.importorskip("tables").open_file(cli.folder / "a.h5") as file:
        pytest.importorskip("phconvert.hdf5").assert_valid_photon_hdf5(file)
    assert "--channel from 0 (" in cli.error("fit", "a.h5")
    assert "--channels from 0 (" in cli.error("g2", "a.h5", "--channels", "0,2")
