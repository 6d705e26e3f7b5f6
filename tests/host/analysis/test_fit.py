"""What a fit returns, warns of and refuses."""

import contextlib
import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spadtag
from spadtag import Histogram, HistogramSet, InputError, Settings, fit
from tests.codes import codes
from tests.host.analysis.interval_models import (
    MU,
    N,
    afterpulse_chances,
    avalanches,
    binned,
    chance,
    draw,
    edge_decoded,
    histogram_set,
    interval_law,
    run_of,
    three_histograms,
    windowed,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

QE = 0.189
LAW = interval_law(chance(QE), afterpulse_chances("5 bins"))
GATE_DECAY = np.exp(-N / 1.6)


def exact(law=LAW, intervals=1e12, **fields):
    counts = np.round(law * intervals)
    return Histogram(counts[:-1], counts[-1], **fields)


def near(value, error):
    return pytest.approx(value, abs=3.5 * error)


@pytest.fixture(scope="module")
def gates():
    return avalanches(np.random.default_rng(1), 600_000, chance(QE), 0, afterpulse_chances(GATE_DECAY, 0.06))


@pytest.fixture(scope="module")
def dark_gates():
    """One dark count in 200 gates, which is 1e6 a second, and no afterpulses."""
    p_on, p_off = -np.expm1([-MU * QE - 0.005, -0.005])
    return avalanches(np.random.default_rng(2), 300_000, p_on, p_off, 0 * N)


@pytest.mark.parametrize("cutoff", ["auto", 5, "5", "50ns", "0.05 µs", np.int64(9)])
@pytest.mark.parametrize("intervals", [1e12, 2.0**50])
def test_the_exact_law_gives_its_own_parameters(cutoff, intervals):
    result = fit(exact(intervals=intervals), mu=MU, cutoff=cutoff)
    assert (result.p, result.qe, result.app) == pytest.approx((chance(QE), QE, 0.03), rel=1e-6)
    assert (result.dead_time_s, result.warnings, result.valid) == (0, (), True)
    assert result.intervals == pytest.approx(intervals)


def test_a_small_case_worked_by_hand():
    # Past the first period, 30 intervals end and 10 + 2 * 5 + 3 * 10 = 50 periods pass without a count.
    result = fit(Histogram([60, 15, 10, 5], overflow=10), cutoff=1)
    assert result.p == pytest.approx(30 / 80)
    assert 1 / (1 + result.app) == pytest.approx(0.4 / (1 - 30 / 80))
    assert (result.qe, result.qe_err, result.intervals) == (None, None, 100)
    assert result.warnings[-1].code == "too-few-counts"


def test_the_three_definitions(gates):
    counts = histogram_set(gates)
    coincident, every, even = (fit(counts, mu=MU, intervals=name) for name in (None, "all-gates", "even"))
    assert (coincident.definition, coincident.cutoff_unit, coincident.decode) == (
        "coincident",
        "period",
        "level",
    )
    assert every.app == near(0.06, every.app_err)
    assert every.intervals == gates.size - 1
    assert coincident.intervals == np.count_nonzero(gates % 2 == 0) - 1
    assert even.intervals == np.count_nonzero(np.diff(gates) % 2 == 0)
    # The share of a 1.6-gate decay that falls an even number of gates later.
    assert coincident.app == near(0.06 / (1 + np.exp(1 / 1.6)), coincident.app_err)
    assert even.app == near(coincident.app + 0.001, even.app_err)
    for result in (coincident, every, even):
        assert result.qe == near(QE, result.qe_err)
        assert result.warnings == ()


@pytest.mark.parametrize("decode", ["edge", None])
def test_the_gate_that_edge_decoding_hides_is_no_dead_time(decode):
    steady = edge_decoded(avalanches(np.random.default_rng(3), 300_000, 0.02, 0.02, 0 * N))
    result = fit(histogram_set(steady, decode), intervals="all-gates", cutoff=4)
    assert result.dead_time_s == 0
    assert result.app == near(0, result.app_err)
    assert result.app_err < 0.002


@pytest.mark.parametrize(
    ("intervals", "bin_width"), [("all-gates", 1), ("all-gates", 4), (None, 1), (None, 2)]
)
def test_a_hold_off_is_a_dead_time(intervals, bin_width):
    held = avalanches(np.random.default_rng(4), 200_000, 0.02, 0.02 * bool(intervals), 0 * N, dead=6)
    result = fit(
        run_of(held, Settings(holdoff_gates=6, bin_width=bin_width)), intervals=intervals, cutoff="80ns"
    )
    assert (result.dead_time_s, result.dead_time_err_s) == (pytest.approx(30e-9), 0)
    assert result.app == near(0, result.app_err)


def test_strays_do_not_move_the_rising_edge():
    counts = exact(interval_law(0.01, 0 * N, dead=100), 1e6).counts
    counts[[3, 60, 61, 90]] = 5
    result = fit(Histogram(counts))
    assert (result.dead_time_s, result.shortest_interval_s) == pytest.approx((1e-6, 40e-9))
    assert abs(result.app) < 1e-3


def test_a_dead_time_too_short_for_the_counts_to_show_lies_within_its_error():
    result = fit(draw(np.random.default_rng(5), interval_law(0.001, 0 * N, dead=3), 1500))
    assert result.dead_time_s == 0
    assert 30e-9 <= result.dead_time_err_s < 100e-9


def test_afterpulses_alone_show_a_dead_time():
    law = interval_law(1e-4, afterpulse_chances("8 ns"), dead=20)
    assert fit(draw(np.random.default_rng(5), law, 2000)).dead_time_s == pytest.approx(200e-9)


def test_a_dead_time_hidden_in_a_wide_bin_is_warned_of_and_can_be_given():
    law = interval_law(0.01, afterpulse_chances("5 bins"), dead=2)
    histogram = draw(np.random.default_rng(5), law, 1e8, bin_width=8)
    assert fit(histogram).warnings[0].code == "dead-time-unresolved"
    given_it = fit(histogram, dead_time_s=20e-9)
    assert (given_it.app, given_it.warnings) == (near(0.03, given_it.app_err), ())


def test_a_dead_time_inside_a_wide_bin_widens_the_error_of_app():
    law = interval_law(0.01, afterpulse_chances("5 bins"), dead=10)
    result = fit(draw(np.random.default_rng(5), law, 1e8, bin_width=8))
    assert result.dead_time_s == pytest.approx(100e-9, abs=result.dead_time_err_s)
    assert result.app == pytest.approx(0.03, abs=result.app_err)


@pytest.mark.parametrize(
    ("intervals", "bin_width"), [("coincident", 1), ("all-gates", 1), ("all-gates", 2), ("even", 1)]
)
def test_dark_counts_are_taken_out_of_qe(dark_gates, intervals, bin_width):
    counts = histogram_set(dark_gates, bin_width=bin_width)
    corrected = fit(counts, mu=MU, intervals=intervals, dark_cps=1e6)
    assert corrected.qe == near(QE, corrected.qe_err)
    assert fit(counts, mu=MU, intervals=intervals).qe > QE + 10 * corrected.qe_err


@pytest.mark.parametrize("intervals", ["coincident", "all-gates"])
def test_dark_counts_that_hide_the_next_gate_are_allowed_for(intervals):
    rng, (p_on, p_off) = np.random.default_rng(12), -np.expm1([-MU * QE - 0.03, -0.03])
    lit, dark = (edge_decoded(avalanches(rng, 400_000, p, p_off, 0 * N)) for p in (p_on, p_off))
    result = fit(histogram_set(lit, "edge"), mu=MU, intervals=intervals, dark_cps=dark.size / dark[-1] / 5e-9)
    assert result.qe == near(QE, result.qe_err)
    assert result.qe_err < 0.001


def test_off_gate_counts_with_a_dead_time_call_for_all_gates():
    p_a = afterpulse_chances(np.exp(-N / 2.4) * (N > 4), 0.2)
    counts = histogram_set(avalanches(np.random.default_rng(13), 200_000, chance(QE), 0, p_a, dead=4))
    assert "off-gate-dead-time" in codes(fit(counts))
    result = fit(counts, intervals="all-gates")
    assert (result.app, result.dead_time_s) == (near(0.2, result.app_err), pytest.approx(20e-9))
    assert result.warnings == ()


def test_the_filter_setting_changes_what_coincident_means(dark_gates):
    def filtered(setting, kept):
        run = run_of(dark_gates, Settings(decode="level", gates=setting), metadata={"mu": MU})
        object.__setattr__(run, "coincident", binned(np.diff(np.unique(kept // 2))))
        return fit(run, dark_cps=1e6, method="intervals")

    either, off = filtered("all", dark_gates), filtered("off", dark_gates[dark_gates % 2 == 1])
    assert (either.gates, either.qe) == ("all", near(QE, either.qe_err))
    assert (off.gates, off.qe, off.p) == ("off", None, near(0.005, off.p_err))
    assert off.warnings[0].code == "no-qe"


def test_errors_of_mu_and_of_the_dark_rate_reach_qe():
    assert fit(exact(), mu=MU, mu_err=0.05 * MU).qe_err == pytest.approx(0.05 * QE, rel=1e-4)
    assert fit(exact(), mu=MU, dark_cps=0, dark_err_cps=1e6).qe_err == pytest.approx(0.005 / MU, rel=1e-4)


def test_a_run_supplies_mu_its_flags_and_its_warnings(gates):
    run = run_of(gates, metadata={"mu": MU, "mu_err": 0.1 * MU}, flags={"simulated", "partial"})
    result = fit(run)
    assert (result.qe, result.qe_err) == pytest.approx((QE, 0.1 * QE), rel=0.01)
    assert result.warnings == run.warnings != ()
    assert "simulated" in str(result)
    assert fit(run, mu=2 * MU).qe == pytest.approx(result.qe / 2)
    assert fit(run_of(gates, metadata={"mu": 0})).qe is None


def test_tags_with_no_laser_give_qe_only_with_the_pulse_rate():
    histogram = exact(unit="tick", unit_s=20e-9)
    assert fit(histogram, mu=MU, laser_hz=100e6).qe == pytest.approx(QE / 2)
    assert fit(histogram, mu=MU).qe is None
    assert fit(histogram, mu=MU).warnings[0].code == "no-qe"


@pytest.mark.parametrize("overflow", [True, False])
def test_gates_of_unknown_parity(gates, overflow):
    whole = binned(np.diff(gates), 101, unit="gate", unit_s=5e-9)
    histogram = whole if overflow else Histogram(whole.counts, unit="gate", unit_s=5e-9)
    result = fit(histogram, mu=MU)
    assert (result.qe, result.app) == (near(QE, result.qe_err), near(0.06, result.app_err))
    assert result.valid


def test_even_intervals_in_windows(gates):
    capture = windowed(gates, 200, 200, unit="gate", unit_s=5e-9)
    result, whole = fit(capture, mu=MU, intervals="even"), fit(histogram_set(gates), intervals="even")
    assert (result.qe, result.app) == (near(QE, result.qe_err), pytest.approx(whole.app, abs=result.app_err))


def test_steady_light_in_coincidence_is_warned_of():
    steady = avalanches(np.random.default_rng(6), 20_000, 0.02, 0.02, 0 * N)
    assert fit(histogram_set(steady)).warnings[0].code == "no-contrast"


def test_bunched_light_gets_no_confident_app():
    bunched = 0.7 * interval_law(0.2, 0 * N) + 0.3 * interval_law(0.01, 0 * N)
    result = fit(draw(np.random.default_rng(7), bunched, 1e6))
    assert not result.valid
    assert result.warnings[0].code == "bunched-light"
    assert result.app_err >= result.app > 1
    assert "not reliable" in str(result)


@pytest.mark.parametrize("intervals", [1e6, 1e8])
def test_drifting_light_is_not_taken_for_afterpulsing(intervals):
    drifting = np.mean([interval_law(p, 0 * N) for p in np.linspace(0.07, 0.13, 9)], axis=0)
    result = fit(draw(np.random.default_rng(8), drifting, intervals))
    assert not result.valid
    assert {"bunched-light", "no-plateau", "tail-not-geometric"} & set(codes(result))


def test_a_bump_in_the_tail_fails_the_goodness_of_fit():
    histogram = draw(np.random.default_rng(9), LAW, 1e6)
    histogram.counts[40] += 400
    result = fit(histogram, cutoff=5)
    assert result.p_value < 1e-6
    assert "tail-not-geometric" in codes(result)


def test_slow_recovery_is_warned_of():
    result = fit(exact(interval_law(0.1, -0.03 * (N == 1)), 1e8))
    assert result.app == pytest.approx(1 / 1.03 - 1, abs=1e-4)
    assert result.warnings[0].code == "impossible-figure"


@pytest.mark.parametrize("p", [0.7, 0.99])
def test_bright_light(p):
    result = fit(draw(np.random.default_rng(10), interval_law(p, 0.03 * (N == 1)), 1e8))
    assert (result.p, result.app) == (near(p, result.p_err), near(0.03 / 0.97, result.app_err))


def test_a_dark_run_with_nearly_all_intervals_in_overflow():
    result = fit(draw(np.random.default_rng(11), interval_law(2e-6, afterpulse_chances("40 ns")), 1e6))
    assert (result.p, result.app) == (near(2e-6, result.p_err), near(0.03, result.app_err))
    assert result.valid


def without_off(histogram):
    return HistogramSet(**three_histograms(np.arange(0, 90, 2)) | {"after_off": histogram})


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (Histogram(np.zeros(0)), {}, "no bins"),
        (Histogram([0, 0, 0], 0), {}, "no intervals"),
        (Histogram([0, 0, 0], 99), {}, "larger bin width"),
        (Histogram([10**6, 0, 0, 0], 0), {}, "dim the light"),
        (Histogram([10**6]), {}, "no tail"),
        (Histogram([0, 0, 10**6, 0], 0), {}, "no tail"),
        (Histogram(np.arange(1000, 1100)), {}, "do not fall"),
        (Histogram([2**62] * 4), {}, "1e18"),
        (Histogram([9, 5], censored=[1, 1]), {}, "overflow=0"),
        ([9, 5, 2], {}, "kind='histogram'"),
        (exact(), {"intervals": "all-gates"}, "whole laser periods"),
        (exact(), {"intervals": "even"}, "whole laser periods"),
        (exact(unit="tick"), {"intervals": "coincident"}, "no laser reference"),
        (exact(unit="gate"), {"intervals": "coincident"}, "on gates from off"),
        (exact(unit="gate", bin_width=2), {"intervals": "even"}, "bin width of 1"),
        (without_off(Histogram([1], 0, unit="gate")), {"intervals": "even"}, "binned differently"),
        (exact(), {"intervals": "odd"}, "choose from"),
        (exact(), {"cutoff": 1024}, "leaves no tail"),
        (exact(), {"cutoff": "1e300s"}, "leaves no tail"),
        (exact(), {"cutoff": 900}, "too few"),
        (exact(interval_law(0.1, 0 * N, dead=9)), {"cutoff": 5}, "measured from the count"),
        *(
            (exact(), {"cutoff": bad}, "cutoff is")
            for bad in (0, -1, 2.5, "x", "", None, True, np.nan, np.inf)
        ),
        *((exact(), {"mu": bad}, "mu is") for bad in (0, -1, np.nan, np.inf, "0.5")),
        (exact(), {"mu_err": 0.1}, "Give `mu` too"),
        (exact(), {"dark_cps": -1}, "dark_cps is"),
        (exact(), {"mu": MU, "dark_cps": 1e9}, "too many"),
        (exact(), {"dead_time_s": 1}, "shorter than the dead time"),
        (exact(), {"laser_hz": 80e6}, "taken at 100 MHz"),
        (exact(), {"channel": 1}, "already in memory"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(InputError, match=message):
        fit(source, **options)


@st.composite
def any_counts(pick):
    size = pick(st.integers(1, 40))
    count = st.one_of(st.just(0), st.integers(0, 5), st.integers(0, 10**4), st.integers(0, 2**47))
    rows = st.lists(count, min_size=size, max_size=size)
    counts = st.one_of(rows, rows.map(lambda row: sorted(row, reverse=True)))
    fields = {"bin_width": pick(st.sampled_from([1, 1, 2, 3]))}
    kept, cut = pick(st.sampled_from([(False, False), (True, False), (True, True)]))

    def one(unit):
        return Histogram(
            pick(counts),
            pick(count) if kept else None,
            unit=unit,
            censored=pick(counts) if cut else None,
            **fields,
        )

    if pick(st.booleans()):
        return one(pick(st.sampled_from(["period", "gate", "tick"]))), None
    three = {"after_on": one("gate"), "after_off": one("gate"), "coincident": one("period")}
    decode = pick(st.sampled_from(["edge", "level", None]))
    return HistogramSet(**three, decode=decode), pick(st.sampled_from(["all-gates", "even"]))


@settings(max_examples=150)
@given(any_counts(), st.sampled_from(["auto", "auto", 2]))
def test_any_counts_give_finite_numbers_or_a_clear_error(case, cutoff):
    source, intervals = case
    for analyse, options in (
        (fit, {"mu": MU, "cutoff": cutoff}),
        (spadtag.recovery, {}),
        (spadtag.afterpulse_shape, {}),
    ):
        with contextlib.suppress(InputError):
            result = analyse(source, intervals=intervals, **options)
            assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["intervals"] > 0
            assert "nan" not in str(result)


def test_warnings_stay_text_in_a_notebook():
    page = fit(exact(warnings=("<script>",)), mu=MU)._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert "18.9" in page


def test_fitting_imports_no_hdl_and_no_plotting():
    code = (
        "import sys, spadtag; spadtag.fit(spadtag.Histogram([800, 400, 200, 100, 50], 50));"
        "spadtag.saturation, spadtag.recovery, spadtag.afterpulse_shape;"
        "assert not {'amaranth', 'matplotlib'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
