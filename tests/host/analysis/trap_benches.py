"""Random detectors, drawn event by event as a branching process.

A weak first period has no such form, and takes the gate-by-gate loop of `spadtag_sim`.
"""

from dataclasses import dataclass, replace

import numpy as np

import spadtag
from spadtag.counts.tags import TagChunk
from spadtag_sim.avalanches import Avalanches

GATE_S = 5e-9
LONGEST_GATES = 12_000
KINDS = ("fast", "multi-exponential", "power law")


def random_traps(random, kind):
    """The mean carriers that an avalanche releases at each later gate: 2 to 12 % in all."""
    time_ns = 5.0 * np.arange(1, LONGEST_GATES)
    if kind == "power law":
        parts = [time_ns ** -random.uniform(1, 1.8) * (time_ns < 10 ** random.uniform(3.5, 4.45))]
    else:
        slow = random.integers(1, 4) if kind == "multi-exponential" else 0
        decays_ns = [random.uniform(4, 25), *10 ** random.uniform(np.log10(60), np.log10(5000), slow)]
        parts = [np.exp(-time_ns / decay_ns) for decay_ns in decays_ns]
    shape = random.dirichlet(np.ones(len(parts))) @ [part / part.sum() for part in parts]
    return random.uniform(0.02, 0.12) * shape


@dataclass(frozen=True)
class Bench:
    traps: np.ndarray
    qe: float = 0.189
    mu: float = 0.59
    dark_cps: float = 500
    drift: float = 0
    off_light: float = 0
    off_gain: float = 1
    first_period: float = 1

    @property
    def app(self):
        """On-gate afterpulses of every generation, for an isolated on-gate count."""
        chances = -np.expm1(-self.traps)
        odd, even = chances[0::2].sum(), chances[1::2].sum()
        offspring = np.array([[even, odd], [self.off_gain * odd, self.off_gain * even]])
        return np.linalg.inv(np.eye(2) - offspring)[0, 0] - 1

    def avalanches(self, random, periods):
        if self.first_period < 1:
            chances = tuple(-np.expm1(-self.mu * self.qe * np.array([1, 0, self.first_period])))
            seed = np.random.SeedSequence(random.integers(2**32))
            return Avalanches(lambda _: chances, self.traps, dead_gates=0, cumulative=True, seed=seed).next(
                periods
            )
        spells = 400
        swing = np.cumsum(random.normal(size=spells))
        light = self.mu * self.qe * (1 + self.drift * (swing - swing.mean()) / swing.std())
        size, dark = periods // spells, self.dark_cps * 2 * GATE_S / (1 + self.off_gain)
        primaries = []
        for parity, rates in enumerate((light + dark, self.off_gain * (self.off_light * light + dark))):
            for spell, chance in enumerate(-np.expm1(-rates[rates > 0])):
                hits = np.cumsum(
                    random.geometric(chance, int(size * chance + 6 * (size * chance) ** 0.5 + 6))
                )
                primaries.append(2 * (spell * size + hits[hits <= size] - 1) + parity)
        gates = newest = np.sort(np.concatenate(primaries))
        released = np.cumsum(self.traps)
        while newest.size:
            parents = newest[random.integers(newest.size, size=random.poisson(released[-1] * newest.size))]
            children = parents + 1 + np.searchsorted(released, random.random(parents.size) * released[-1])
            children = np.unique(
                children[(children % 2 == 0) | (random.random(children.size) < self.off_gain)]
            )
            at = np.searchsorted(gates, children)
            fresh = gates[np.minimum(at, gates.size - 1)] != children
            gates, newest = np.insert(gates, at[fresh], children[fresh]), children[fresh]
        return gates[gates < 2 * periods]

    def run(self, random, seconds, *, decode="level", bin_width=1, holdoff_gates=0, **metadata):
        periods = round(seconds / 2 / GATE_S / 400) * 400
        gates = self.avalanches(random, periods)
        if decode == "edge":
            gates = gates[np.diff(gates, prepend=-9) > 1]
        if holdoff_gates:
            passed = [-holdoff_gates - 1]
            passed += (gate for gate in gates.tolist() if gate - passed[-1] > holdoff_gates)
            gates = np.array(passed[1:])
        counts = spadtag.histogram_tags([TagChunk(gates)], bin_width=bin_width)
        windows = np.bincount(gates // (periods // 50) * 2 + gates % 2, minlength=200).reshape(100, 2)
        return spadtag.Run(
            **{name: getattr(counts, name) for name in ("after_on", "after_off", "coincident")},
            periods=periods,
            events_on=int(windows[:, 0].sum()),
            events_off=int(windows[:, 1].sum()),
            settings=spadtag.Settings(decode=decode, bin_width=bin_width, holdoff_gates=holdoff_gates),
            metadata={"mu": self.mu, **metadata},
            window_periods=periods // 100,
            windows=windows,
            starts=1,
        )

    def dim(self, random, seconds=10):
        return replace(self, mu=1e-4 / self.qe).run(random, seconds, bin_width=8)

    def dark(self, random, seconds=100):
        return replace(self, mu=0, drift=0).run(random, seconds)


def random_bench(random, kind, **changes):
    drawn = {
        "qe": random.uniform(0.1, 0.25),
        "mu": random.uniform(0.3, 1),
        "dark_cps": random.uniform(100, 1000),
    }
    return Bench(random_traps(random, kind), **drawn | changes)


def drifting_histogram(random, drift, intervals=1e9):
    """Bare coincident intervals of drifting light, with fast traps. Returns them, the true QE, mu and APP."""
    qe, mu, app = random.uniform(0.1, 0.25), random.uniform(0.3, 1), random.uniform(0.01, 0.06)
    swing = np.cumsum(random.normal(size=200))
    rates = qe * mu * (1 + drift * (swing - swing.mean()) / swing.std())
    lags = np.arange(1025)
    traps = np.log1p(app) * -np.expm1(-lags / random.uniform(0.5, 2.5))
    survival = -np.expm1(-rates) @ np.exp(-rates[:, None] * lags - traps)
    counts = random.poisson(intervals * -np.diff(survival, append=0) / survival[0])
    return spadtag.Histogram(counts[:-1], counts[-1]), qe, mu, app


def trial(seed, case, seconds=(0.1, 1), decode="level"):
    """Fit one random bench. Returns the pulls and errors of QE (relative) and APP, and whether it warned."""
    random = np.random.default_rng(seed)
    if case == "bare":
        histogram, qe, mu, app = drifting_histogram(random, random.uniform(0, 0.05))
        result = spadtag.fit(histogram, mu=mu, dark_cps=0)
    else:
        faults = {
            "drift": {"drift": random.uniform(0, 0.05)},
            "off light": {"off_light": random.uniform(0, 0.01)},
        }
        bench = random_bench(random, KINDS[seed % 3], **faults.get(case, {}))
        run = bench.run(random, np.exp(random.uniform(*np.log(seconds))), decode=decode)
        result = spadtag.fit(run, dim=bench.dim(random) if case == "off light" else None)
        qe, app = bench.qe, bench.app
    pulls = (result.qe - qe) / result.qe_err, (result.app - app) / result.app_err
    # With no dark rate given, any floor of slow afterpulses gets this warning.
    warned = any(notice.code != "app-not-dark-corrected" for notice in result.warnings)
    return *pulls, result.qe_err / qe, result.app_err, warned
