"""The detector model against the mathematics that it claims to follow."""

from dataclasses import replace

import numpy as np
import pytest

from spadtag_sim import Detector
from spadtag_sim.signals import ideal_edges
from tests.bench import small
from tests.gateware import model

PERIODS = 20_000_000


def tail_app(intervals, p, cutoff, dead=0):
    """APP and its error from the share of intervals beyond `cutoff`, with p known."""
    beyond = np.mean(intervals > cutoff)
    amplitude = beyond / (1 - p) ** (cutoff - dead)
    return 1 / amplitude - 1, np.sqrt((1 - beyond) / beyond / intervals.size) / amplitude


def test_light_and_dark_counts():
    gates = Detector(qe=0.2, mu=0.5, app=0, dark_cps=2e6).avalanches().next(PERIODS)
    off, on = PERIODS * (1 - np.exp(-0.01)), PERIODS * (1 - np.exp(-0.11))
    assert np.sum(gates % 2 == 1) == pytest.approx(off, abs=4 * off**0.5)
    assert np.sum(gates % 2 == 0) == pytest.approx(on, abs=4 * on**0.5)


@pytest.mark.parametrize("decode", ["edge", "level"])
@pytest.mark.parametrize("options", [{}, {"tail_ns": 8}, {"dead_ns": 20}, {"dead_ns": 25}])
def test_the_coincident_app_is_as_expected(options, decode):
    detector = Detector(**{"app": 0.1, "tail_ns": 12, "dark_cps": 0} | options)
    gates = detector.avalanches().next(PERIODS)
    gates = gates if decode == "level" else gates[np.diff(gates, prepend=-2) > 1]
    dead = options.get("dead_ns", 0) // 10
    app, error = tail_app(np.diff(gates[gates % 2 == 0]) // 2, detector.p, 14, dead)
    assert app == pytest.approx(detector.expected_app(decode=decode), abs=4 * error)
    assert replace(detector, mu=0).expected_app(decode="level") == pytest.approx(0.1)
    assert np.diff(gates).min() == max(options.get("dead_ns", 0) // 5 + 1, 2 if decode == "edge" else 1)


@pytest.mark.parametrize(("tail", "ratio"), [("exponential", np.exp(-3)), ("power-law", 4.0**-2)])
def test_the_tails_shape(tail, ratio):
    gates = Detector(mu=0.02, app=0.5, dark_cps=0, tail=tail).avalanches().next(PERIODS)
    intervals = np.diff(gates)[gates[:-1] % 2 == 0]
    # Odd intervals from an on gate hold afterpulses only. These two lie three time constants apart.
    early, late = (-np.log1p(-np.sum(intervals == n) / np.sum(intervals >= n)) for n in (1, 13))
    assert late / early == pytest.approx(ratio, rel=0.15)


@pytest.mark.parametrize("memory", ["last", "cumulative"])
def test_afterpulses_for_each_primary_in_weak_light(memory):
    options = {"mu": 0.005, "dark_cps": 0, "app": 0.15, "tail_ns": 100}
    per_primary = Detector(**options).expected_app("all-gates", "level")
    # Every carrier of a cumulative trap is released, which makes a branching process.
    carriers = np.log1p(per_primary)
    expected = 1 + per_primary if memory == "last" else 1 / (1 - carriers)
    detector = Detector(**options, memory=memory)
    stream = detector.avalanches()
    found = sum(stream.next(PERIODS // 10).size for _ in range(100))
    assert found / (10 * PERIODS * detector.p) == pytest.approx(expected, rel=0.015)


def test_a_stream_does_not_depend_on_its_chunks():
    whole, parts = (Detector(app=0.3, dead_ns=15, seed=9).avalanches() for _ in range(2))
    assert whole.next(7000).tolist() == np.concatenate([parts.next(7) + 14 * i for i in range(1000)]).tolist()


def test_echoes_cancel_across_chunks():
    gates = np.flatnonzero(np.random.default_rng(0).random(600) < 0.6)
    edges = list(ideal_edges([gates[gates // 6 == i] % 6 for i in range(100)], 3, "two-comparators"))
    for name, expected in zip(("upper_rise", "lower_rise"), model.cable(gates), strict=True):
        assert (
            np.concatenate([getattr(e, name) + 6 * i for i, e in enumerate(edges)]).tolist()
            == expected.tolist()
        )


@pytest.mark.parametrize("decode", ["edge", "level"])
def test_missed_echoes_become_timeouts(decode):
    with (
        small(Detector(missed_echo=0.1, app=0, dark_cps=0)) as lossy,
        small(Detector(app=0, dark_cps=0)) as clean,
    ):
        lossy.configure(decode=decode)
        run, reference = lossy.acquire(periods=200_000), clean.acquire(periods=200_000)
    assert run.coincident.counts.tolist() == reference.coincident.counts.tolist()
    assert run.events_off == 0
    assert run.timeouts == pytest.approx(0.1 * run.events, rel=0.1)
    assert run.warnings[0].code == "many-faults"


def test_drift_off_gate_light_and_a_weak_first_period_are_as_given():
    def gates(**options):
        return Detector(app=0, dark_cps=0, **options).avalanches().next(4_000_000)

    rates = -np.log1p(-np.bincount(gates(drift=0.2, drift_ms=10) // 50_000) / 25_000)
    assert (rates.mean(), rates.std() / rates.mean()) == pytest.approx((0.189 * 0.59, 0.2), rel=0.02)
    assert np.sum(gates(off_light=0.1, off_gain=0.5) % 2) == pytest.approx(
        4e6 * 0.05 * 0.189 * 0.59, rel=0.03
    )
    assert np.mean(np.diff(gates(first_period=0.45)) == 2) == pytest.approx(
        -np.expm1(-0.45 * 0.189 * 0.59), rel=0.03
    )


def test_the_true_app_of_mixed_traps_is_that_of_isolated_counts():
    detector = Detector(mu=0.05, app=0.1, dark_cps=0, slow_share=0.5, slow_ns=300, memory="cumulative")
    on = np.count_nonzero(detector.avalanches().next(50_000_000) % 2 == 0)
    assert on / (50e6 * detector.p) - 1 == pytest.approx(detector.true_app(), abs=0.006)
