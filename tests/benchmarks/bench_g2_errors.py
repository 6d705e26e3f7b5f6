"""How often g2 of other taggers' tags is valid, covers the truth, and is valid but off by 3 σ."""

import sys

import numpy as np

import spadtag
from tests.host.analysis import lights
from tests.host.analysis.lights import PS


def coherent(seed, random):
    result = spadtag.g2(lights.steady(seed, rate_hz=10 ** random.uniform(6, 7)), **PS)
    return result, [(result.g2 - 1) / result.g2_err]


def pulsed(seed, random, lifetimes):
    g2, period_ps = random.choice([0.01, 0.05, 0.3, 1]), 10 ** random.uniform(3.7, 5.3)
    shape = period_ps, period_ps * random.uniform(*lifetimes), random.uniform(-2e6, 2e6)
    result = spadtag.g2(lights.pulsed(seed, g2, *shape), delay="auto" if g2 < 1 else 0, **PS)
    return result, [(result.g2 - g2) / result.g2_err]


def emitter(seed, random):
    lifetime_ps = random.uniform(8000, 40_000)
    result = spadtag.g2(lights.emitter(seed, random.uniform(-9e6, 9e6), lifetime_ps), delay="auto", **PS)
    # The mean of 1 - exp(-2 t / lifetime) over the middle bin.
    truth = 1 + lifetime_ps / 1000 * np.expm1(-1000 / lifetime_ps)
    return result, [(result.g2 - truth) / result.g2_err]


def pairs(seed, random):
    shares, rate_hz = random.uniform(0.1, 0.9, 2), 10 ** random.uniform(5, 6.7)
    each = lights.pairs(seed, shares, rate_hz, 200_000, random.uniform(-9e6, 9e6), dead_ps=40_000)
    result = spadtag.g2(each, delay="auto", dark=(0, 0), **PS)
    return result, (result.efficiencies - shares) / result.efficiencies_err if result.efficiencies else []


CASES = {
    "steady coherent light": coherent,
    "a steady emitter": emitter,
    "pulses, lifetime to 0.1 periods": lambda *both: pulsed(*both, (0.01, 0.1)),
    "pulses, lifetime of 0.1 to 0.35 periods": lambda *both: pulsed(*both, (0.1, 0.35)),
    "efficiencies, dead time of 40 ns": pairs,
}

if __name__ == "__main__":
    benches = int(sys.argv[1]) if len(sys.argv) > 1 else 60
    print(f"of {benches} benches: valid; of their figures, covered and off by 3 σ; mean pull")
    for name, case in CASES.items():
        found = [case(seed, np.random.default_rng([seed, 1])) for seed in range(1000, 1000 + benches)]
        kept = [pulls for result, pulls in found if result.valid and len(pulls)]
        pulls = np.concatenate(kept)
        print(
            name, len(kept), f"{np.mean(abs(pulls) < 1):.0%}", np.sum(abs(pulls) > 3), f"{pulls.mean():.2f}"
        )
        print(
            "  warnings:",
            *np.unique([c for result, _ in found for c in result.warning_codes], return_counts=True),
            flush=True,
        )
