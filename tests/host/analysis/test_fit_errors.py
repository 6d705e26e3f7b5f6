"""Error bars, judged by how often they cover the truth on seeded draws."""

import numpy as np
import pytest

from spadtag import fit
from tests.host.analysis.interval_models import (
    MU,
    N,
    afterpulse_chances,
    avalanches,
    binned,
    chance,
    coverage,
    cramer_rao,
    draw,
    histogram_set,
    interval_law,
    windowed,
)

QE, APP = 0.189, 0.03


def fits(histograms, **options):
    results = [fit(histogram, mu=MU, **options) for histogram in histograms]
    return {
        key: np.array([getattr(r, key) for r in results])
        for key in results[0].to_dict()
        if not key.startswith("warning")
    }


def drawn(law, intervals, draws, **binning):
    rng = np.random.default_rng(1)
    return (draw(rng, law, intervals, **binning) for _ in range(draws))


def covers(found, qe=QE, app=APP):
    return coverage(found["qe"], found["qe_err"], qe), coverage(found["app"], found["app_err"], app)


def assert_pulls_are_normal(found, key, truth):
    pulls = (found[key] - truth) / found[f"{key}_err"]
    assert abs(pulls.mean()) < 3.5 / np.sqrt(pulls.size)
    assert pulls.std() == pytest.approx(1, abs=3.5 / np.sqrt(2 * pulls.size))


@pytest.mark.parametrize(("qe", "intervals"), [(0.189, 1e6), (0.11, 1e5)])
def test_a_fixed_cutoff_covers_and_is_efficient(qe, intervals):
    p_a = afterpulse_chances("5 bins")
    found = fits(drawn(interval_law(chance(qe), p_a), intervals, 1000), cutoff=5)
    assert covers(found, qe) == pytest.approx((0.68, 0.68), abs=0.05)
    assert (found["qe"].std(), found["app"].std()) == pytest.approx(cramer_rao(qe, p_a, intervals), rel=0.1)
    assert np.mean(found["p_value"] < 0.1) == pytest.approx(0.1, abs=0.03)
    assert found["valid"].mean() > 0.98
    assert not found["dead_time_s"].any()


def test_the_automatic_cutoff_covers():
    found = fits(drawn(interval_law(chance(QE), afterpulse_chances("8 ns")), 1e6, 1000))
    assert covers(found) == pytest.approx((0.7, 0.7), abs=0.08)
    assert found["valid"].mean() > 0.98


def test_the_automatic_cutoff_finds_a_40_ns_tail_that_five_periods_miss():
    law = interval_law(chance(QE), afterpulse_chances("40 ns"))
    found = fits(drawn(law, 1e8, 1000))
    assert min(covers(found)) >= 0.6
    assert np.mean(np.abs(found["app"] / APP - 1) < 0.1) > 0.95
    assert found["valid"].mean() > 0.97

    papers = fit(next(drawn(law, 1e8, 1)), cutoff=5)
    assert papers.app < 0.7 * APP
    assert not papers.valid
    assert papers.warnings[0].code == "no-plateau"


@pytest.mark.parametrize("shape", ["8 ns + 100 ns", "power 2", "power 1.5"])
def test_the_error_includes_slow_tails_that_the_counts_show(shape):
    found = fits(drawn(interval_law(chance(QE), afterpulse_chances(shape)), 1e8, 300))
    assert covers(found)[1] >= 0.6


@pytest.mark.parametrize(
    ("binning", "dead", "cutoff"),
    [
        ({"bins": 16}, 0, 5),
        ({"bins": 30, "truncated": True}, 0, 5),
        ({"bins": 100, "truncated": True}, 3, 8),
        ({"bin_width": 4}, 0, 8),
        ({}, 7, 12),
    ],
)
def test_overflow_truncation_wide_bins_and_dead_time_bias_nothing(binning, dead, cutoff):
    law = interval_law(chance(QE), afterpulse_chances("5 bins"), dead)
    found = fits(drawn(law, 1e6, 300, **binning), cutoff=cutoff)
    assert_pulls_are_normal(found, "qe", QE)
    assert_pulls_are_normal(found, "app", APP)
    assert found["dead_time_s"] == pytest.approx(dead * 10e-9)
    assert np.mean(found["p_value"] < 0.2) == pytest.approx(0.2, abs=0.08)


@pytest.mark.parametrize("bin_width", [1, 16])
def test_a_free_running_detectors_dead_time_and_its_error(bin_width):
    rng, tick_s, dead, mean, decay = np.random.default_rng(2), 1e-9, 500.3, 4000, 150

    def histogram():
        afterpulse = np.where(rng.random(50_000) < APP / (1 + APP), rng.exponential(decay, 50_000), np.inf)
        times = np.cumsum(dead + np.minimum(rng.exponential(mean, 50_000), afterpulse))
        return binned(np.diff(times.astype(int)), 16384 // bin_width, bin_width, unit="tick", unit_s=tick_s)

    found = fits((histogram() for _ in range(150)), cutoff="1.5us")
    assert coverage(found["dead_time_s"], found["dead_time_err_s"], dead * tick_s) > 0.6
    assert found["dead_time_s"].mean() == pytest.approx(dead * tick_s, abs=0.25 * bin_width * tick_s)
    assert_pulls_are_normal(found, "app", APP)


@pytest.mark.parametrize(("p_on", "p_off", "bins"), [(chance(QE), 0.002, 1024), (0.02, 0.02, 40)])
def test_all_gates_with_pulsed_and_with_steady_light(p_on, p_off, bins):
    rng, p_a = np.random.default_rng(3), afterpulse_chances("5 bins", 0.06)
    sets = (histogram_set(avalanches(rng, 20_000, p_on, p_off, p_a), bins=bins) for _ in range(120))
    found = fits(sets, intervals="all-gates", cutoff=6)
    assert_pulls_are_normal(found, "p", p_on)
    assert_pulls_are_normal(found, "app", 0.06)
    assert not found["dead_time_s"].any()


def test_windows_of_one_microsecond_leave_app_unbiased():
    rng, law = np.random.default_rng(4), interval_law(chance(0.11), afterpulse_chances("5 bins"))

    def record():
        return np.cumsum(rng.choice(N.size + 1, 100_000, p=law) + 1)

    captures = [windowed(record(), 100, 100) for _ in range(150)]
    found = fits(captures, cutoff=5)
    assert_pulls_are_normal(found, "qe", 0.11)
    assert_pulls_are_normal(found, "app", APP)

    uncorrected = fits((type(capture)(capture.counts) for capture in captures[:30]), cutoff=5)
    assert uncorrected["qe"].mean() > 1.1 * 0.11
