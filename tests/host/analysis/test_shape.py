"""The afterpulse shape and the recovery test."""

import numpy as np
import pytest

from spadtag import Histogram, InputError, afterpulse_shape, recovery
from tests.codes import codes
from tests.host.analysis.interval_models import (
    N,
    afterpulse_chances,
    avalanches,
    chance,
    coverage,
    draw,
    edge_decoded,
    histogram_set,
    interval_law,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

P = chance(0.189)


def named(result, name):
    return next(model for model in result.models if model.name == name)


@pytest.mark.parametrize(
    ("shape", "best", "decays_s", "exponent"),
    [
        ("40 ns", "exponential", (40e-9,), None),
        ("8 ns + 100 ns", "two-exponential", (8e-9, 100e-9), None),
        ("power 1.5", "power-law", (), 1.5),
    ],
)
def test_each_law_is_told_from_the_others(shape, best, decays_s, exponent):
    result = afterpulse_shape(
        draw(np.random.default_rng(1), interval_law(P, afterpulse_chances(shape)), 1e10)
    )
    assert result.best == best
    assert result.models[0].decay_s == pytest.approx(decays_s, rel=0.05)
    assert result.models[0].exponent == (exponent and pytest.approx(exponent, rel=0.01))
    assert result.models[0].p_value > 0.01 > result.models[-1].p_value


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dead", "binning"), [(0, {}), (6, {"bin_width": 2}), (0, {"bins": 30, "truncated": True})]
)
def test_errors_of_an_exponential_cover(dead, binning):
    rng, p_a = np.random.default_rng(2), afterpulse_chances("40 ns")
    results = [afterpulse_shape(draw(rng, interval_law(P, p_a, dead), 1e7, **binning)) for _ in range(300)]
    models = [named(result, "exponential") for result in results]
    assert 0.6 < coverage([m.decay_s[0] for m in models], [m.decay_err_s[0] for m in models], 40e-9) < 0.76
    assert 0.6 < coverage([m.app for m in models], [m.app_err for m in models], 0.03) < 0.76
    assert np.mean([m.chi2 / m.dof for m in models]) == pytest.approx(1, abs=0.07)
    truth = p_a[: 5 * binning.get("bin_width", 1)].reshape(5, -1).mean(axis=1)
    assert coverage([r.p_a[:5] for r in results], [r.p_a_err[:5] for r in results], truth) > 0.6


def test_no_afterpulses_give_no_law():
    result = afterpulse_shape(draw(np.random.default_rng(3), interval_law(P, 0 * N), 1e7))
    assert (result.best, result.models) == (None, ())
    assert np.mean((result.p_a / result.p_a_err) ** 2) == pytest.approx(1, abs=0.7)
    assert result.warnings[0].code == "law-unclear"


def test_edge_decoding_misses_the_first_gate_and_still_finds_the_decay():
    p_a = afterpulse_chances(np.exp(-N / 1.6), 0.06)
    gates = avalanches(np.random.default_rng(4), 500_000, P, 1e-4, p_a)
    level = afterpulse_shape(histogram_set(gates), intervals="all-gates")
    edge = afterpulse_shape(histogram_set(edge_decoded(gates), "edge"), intervals="all-gates")
    assert (level.n[0], edge.n[0]) == (1, 2)
    assert (np.abs(level.p_a[:6] - p_a[:6]) < 3.5 * level.p_a_err[:6]).all()
    for result in (level, edge):
        model = named(result, "exponential")
        assert model.decay_s[0] == pytest.approx(8e-9, abs=3 * model.decay_err_s[0])
        assert ("edge-hides" in codes(result)) == (result is edge)


def test_too_few_counts_for_a_shape():
    with pytest.raises(InputError, match="Too few bins"):
        afterpulse_shape(Histogram([80, 40, 20, 10, 5], 5))


@pytest.mark.parametrize("dead", [0, 1, 4])
def test_recovery_shows_each_dead_period(dead):
    p_a = afterpulse_chances("8 ns")
    result = recovery(draw(np.random.default_rng(5), interval_law(P, p_a, dead), 1e6))
    truth = np.append(np.zeros(dead), 1 - (1 - P) * (1 - p_a))[: result.time_s.size]
    assert (np.abs(result.probability - truth) < 3.5 * result.probability_err).all()
    assert result.time_s[:3] == pytest.approx([10e-9, 20e-9, 30e-9])
    assert result.one_dead_period_excluded is (dead == 0)
    assert (result.dead_time_s, result.recovery_time_s) == pytest.approx((dead * 10e-9, dead * 10e-9))


def test_recovery_errors_cover():
    rng = np.random.default_rng(6)
    results = [recovery(draw(rng, interval_law(P, 0 * N), 1e5)) for _ in range(300)]
    first = coverage([r.first_relative for r in results], [r.first_relative_err for r in results], 1)
    points = coverage([r.probability[:20] for r in results], [r.probability_err[:20] for r in results], P)
    assert (first, points) == (pytest.approx(0.68, abs=0.08), pytest.approx(0.68, abs=0.02))
    assert not any(r.recovery_time_s for r in results)


def test_a_gradual_recovery_is_timed():
    share = np.minimum(0.5 + N / 10, 1) - 0.04 * (N == 4)
    result = recovery(draw(np.random.default_rng(7), interval_law(P * share, 0 * N), 1e7))
    assert result.first_relative == pytest.approx(0.6, abs=0.01)
    assert (result.dead_time_s, result.recovery_time_s) == (0, pytest.approx(40e-9))


def test_wide_bins_cannot_test_for_one_dead_period():
    result = recovery(draw(np.random.default_rng(8), interval_law(P, 0 * N), 1e6, bin_width=4))
    assert result.one_dead_period_excluded is None
    assert result.probability[0] == pytest.approx(P, rel=0.01)
    assert result.warnings[0].code == "dead-time-unresolved"
