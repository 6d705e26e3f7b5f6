"""A bench's events as other taggers record them."""

import h5py
import numpy as np

from tests.host.files import make_ptu

PERIOD_PS = 10_000


def clock_ps(true_ps, ppm, wander_ppm=0.0, wander_s=0.05):
    """The tagger's reading of some times. Its rate is off, and swings as a sine."""
    turn = 2 * np.pi / (wander_s * 1e12)
    return true_ps * (1 + ppm * 1e-6) + wander_ppm * 1e-6 / turn * np.sin(turn * true_ps)


def picoseconds(gates, random, *, ppm=200, jitter_ps=150, delay_ps=None, **wander):
    delay_ps = random.uniform(0, 3 * PERIOD_PS) if delay_ps is None else delay_ps
    true_ps = 1e6 + gates * PERIOD_PS / 2 + delay_ps + random.normal(0, jitter_ps, gates.size)
    return np.sort(np.rint(clock_ps(true_ps, ppm, **wander)).astype(np.int64))


def synced(gates, random, divider):
    """Return the sync before each event, and the 4 ps steps since it."""
    syncs, fine_ps = np.divmod(picoseconds(gates, random, ppm=0), divider * PERIOD_PS)
    return syncs, fine_ps // 4


def as_array(folder, gates, random):
    return picoseconds(gates, random, wander_ppm=2), {"tick_s": 1e-12, "laser_hz": 100e6}


def as_text(folder, gates, random):
    (folder / "a.csv").write_text("\n".join(["time_ps", *map(str, picoseconds(gates, random, ppm=-200))]))
    return folder / "a.csv", {"laser_hz": 100e6}


def as_t2(folder, gates, random):
    return make_ptu.write(folder / "t2.ptu", picoseconds(gates, random)), {"laser_hz": 100e6}


def as_t2_with_sync(folder, gates, random, divider=16):
    times = picoseconds(gates, random)
    syncs = np.rint(clock_ps(np.arange(0, times[-1], divider * PERIOD_PS), 200)).astype(np.int64)
    order = np.argsort(np.append(times, syncs), kind="stable")
    channels = np.repeat([0, make_ptu.SYNC], [times.size, syncs.size])[order]
    path = make_ptu.write(folder / "sync.ptu", np.append(times, syncs)[order], channels)
    return path, {"laser_hz": 100e6} if divider > 1 else {}


def as_t3(folder, gates, random, divider=1):
    syncs, fine = synced(gates, random, divider)
    path = make_ptu.write(
        folder / "t3.ptu", syncs, 0, make_ptu.HYDRAHARP_T3, divider * 1e-8, None, fine, 4e-12
    )
    return path, {"laser_hz": 100e6} if divider > 1 else {}


def as_divided_t3(folder, gates, random):
    return as_t3(folder, gates, random, 8)


def as_photon_hdf5(folder, gates, random):
    with h5py.File(folder / "a.h5", "w") as file:
        group = file.create_group("photon_data")
        group["timestamps"], group["nanotimes"] = synced(gates, random, 4)
        group["timestamps_specs/timestamps_unit"], group["nanotimes_specs/tcspc_unit"] = 40e-9, 4e-12
        group["measurement_specs/laser_repetition_rate"] = 100e6
    return folder / "a.h5", {}


FORMS = (as_array, as_text, as_t2, as_t2_with_sync, as_t3, as_divided_t3, as_photon_hdf5)
