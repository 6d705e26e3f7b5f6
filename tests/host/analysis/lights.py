"""Light on two detectors, photon by photon. Each function returns their times in picoseconds."""

import numpy as np
import scipy.ndimage

from tests.host.files import make_ptu

PS = {"tick_s": 1e-12}
START_PS = 10**8


def whole(each):
    return [np.sort(np.rint(times).astype(np.int64)) + START_PS for times in each]


def split(random, times_ps, late_ps=0, jitter_ps=50, share=0.5):
    """A beam splitter, with a longer cable from the second detector."""
    path = random.random(times_ps.size) * 2 / share
    both = times_ps[path < 1], times_ps[(path >= 1) & (path < 2)] + late_ps
    return whole(times + random.normal(0, jitter_ps, times.size) for times in both)


def steady(seed, count=30_000, rate_hz=2e6):
    random = np.random.default_rng(seed)
    return whole(random.uniform(0, count / rate_hz * 1e12, count) for _ in range(2))


def emitter(seed, late_ps=0, lifetime_ps=20_000, photons=300_000):
    """It is pumped as fast as it decays, so g2 is ``1 - exp(-2 t / lifetime)``."""
    random = np.random.default_rng(seed)
    return split(random, random.gamma(2, lifetime_ps, photons).cumsum(), late_ps, share=0.3)


def pulsed(seed, g2=0.05, period_ps=12_500, lifetime_ps=800, late_ps=0, pulses=400_000, dark=0.0, mean=0.2):
    """A pulse gives one photon, or two so often that their g2 is `g2`. `dark` adds that share of counts."""
    random = np.random.default_rng(seed)
    chance, twice = random.random(pulses), g2 * mean**2 / 2
    numbers = random.poisson(mean, pulses) if g2 == 1 else (chance < mean - twice) * 1 + (chance < twice)
    times = np.repeat(np.arange(pulses) * float(period_ps), numbers)
    times += random.exponential(lifetime_ps, times.size)
    times = np.append(times, random.uniform(0, pulses * period_ps, round(dark * times.size)))
    return split(random, times, late_ps, share=1)


def thermal(seed, coherence_ps, count=40_000, coherences=4000):
    """Its field is Gaussian noise, so g2 is 2 within the time of coherence."""
    random = np.random.default_rng(seed)
    field = scipy.ndimage.gaussian_filter1d(random.normal(size=(2, 20 * coherences)), 10, mode="wrap")
    power = (field**2).sum(axis=0)
    cells = (np.repeat(np.arange(power.size), random.poisson(power / power.sum() * count)) for _ in range(2))
    return whole((each + random.random(each.size)) * coherence_ps / 20 for each in cells)


def pairs(seed, efficiencies=(0.3, 0.2), rate_hz=2e5, count=60_000, late_ps=0, dead_ps=0, jitter_ps=200):
    """Photon pairs from a steady pump, on detectors with a dead time."""
    random = np.random.default_rng(seed)
    born = random.uniform(0, count / rate_hz * 1e12, count)
    seen = (
        born[random.random(count) < share] + late
        for share, late in zip(efficiencies, (0, late_ps), strict=True)
    )
    return [alive(times, dead_ps) for times in whole(t + random.normal(0, jitter_ps, t.size) for t in seen)]


def alive(times_ps, dead_ps):
    """Drop the counts that come in a dead time, which they do not prolong."""
    while (early := np.diff(times_ps, prepend=-(10**18)) < dead_ps).any():
        times_ps = times_ps[~(early & ~np.roll(early, 1))]
    return times_ps


def merged(each):
    times, channels = np.concatenate(each), np.repeat([0, 1], list(map(len, each)))
    order = np.argsort(times, kind="stable")
    return times[order], channels[order]


def t2(path, each, channels=(0, 1), tick_ps=1):
    times, which = merged(each)
    return make_ptu.write(path, times // tick_ps, np.array(channels)[which], tick_s=tick_ps * 1e-12)


def t3(path, each, sync_ps=12_500, edge_ps=-2000, missed=0.0):
    """Record with a sync that comes `edge_ps` after a pulse. The tagger misses the share `missed` of them."""
    times, channels = merged(each)
    syncs = np.arange(times[-1] // sync_ps + 2) * sync_ps + (START_PS + edge_ps) % sync_ps
    syncs = syncs[np.random.default_rng(0).random(syncs.size) >= missed]
    number = np.searchsorted(syncs, times, "right") - 1
    fine = (times - syncs[number]) // 4
    return make_ptu.write(
        path, number, channels, make_ptu.HYDRAHARP_T3, sync_ps * 1e-12, fine=fine, fine_s=4e-12
    )


def plain_count(first, second, edges):
    """The pairs in each bin, by NumPy alone."""
    return np.diff([np.searchsorted(second, first + edge).sum() for edge in edges]).tolist()
