"""The compiled gateware against the model, bit for bit, through the link."""

from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spadtag
from tests.bench import SMALL, WIDTHS, Script, small
from tests.gateware import model

DEFAULTS = asdict(spadtag.Settings())


@pytest.fixture(scope="module", params=WIDTHS)
def board(request):
    with small(Script(upper_rise=[]), request.param) as device:
        # A run with an event limit is polled by this time, and these runs last microseconds.
        device.virtual.quiet_s = 5e-5
        yield device


@pytest.fixture(scope="module")
def full_board():
    with spadtag.open(Script(upper_rise=[])) as device:
        yield device


def check(device, peaks, echoes, *, periods=None, events=None, **options):
    device.virtual.source = Script.pulses(peaks, echoes)
    device.configure(**DEFAULTS | options)
    run = device.acquire(periods=periods, events=events)
    expected = model.predict(peaks, echoes, bins=device.info.bins, periods=periods, events=events, **options)
    assert model.observed(run) == expected
    assert run.flags == {"simulated"}
    return run


OPTIONS = st.fixed_dictionaries(
    {
        "decode": st.sampled_from(["edge", "level"]),
        "gates": st.sampled_from(["on", "off", "all"]),
        "bin_width": st.sampled_from([1, 1, 2, 4, 16]),
        "timeout_gates": st.integers(0, 15),
        "holdoff_gates": st.sampled_from([0] * 12 + [*range(1, 34), 99, 100, 101]),
        "parity": st.integers(0, 1),
    }
)
DENSITY = st.sampled_from([0.005, 0.03, 0.1, 0.3, 0.6, 0.9, 0.99])


def random_gates(random, density, gates=3000):
    return np.flatnonzero(random.random(gates) < density)


@settings(max_examples=150)
@given(OPTIONS, DENSITY, DENSITY, st.integers(1, 1400), st.integers(0, 2**32))
def test_unrelated_peaks_and_echoes(board, options, peak_density, echo_density, periods, seed):
    random = np.random.default_rng(seed)
    check(
        board,
        random_gates(random, peak_density),
        random_gates(random, echo_density),
        periods=periods,
        **options,
    )


@settings(max_examples=150)
@given(OPTIONS, DENSITY, st.sampled_from([0, 0.2]), st.floats(0, 1), st.integers(0, 2**32))
def test_avalanches_with_an_event_limit(board, options, density, missed, share, seed):
    random = np.random.default_rng(seed)
    peaks, echoes = model.cable(np.union1d(random_gates(random, density), [7]))
    echoes = echoes[random.random(echoes.size) >= missed]
    whole = model.predict(peaks, echoes, bins=SMALL.bins, periods=1500, **options)
    events = max(1, round(share * (whole["events_on"] + whole["events_off"])))
    assert check(board, peaks, echoes, events=events, **options).events == events


@pytest.mark.parametrize(("decode", "events"), [("edge", [0, 4]), ("level", [0, 4, 5])])
def test_an_echo_that_cancels_a_peak(board, decode, events):
    run = check(board, [0, 4], [1, 6], periods=4, decode=decode)
    assert model.observed(run).items() >= model.count(np.array(events), bins=SMALL.bins).items()


@pytest.mark.parametrize("decode", ["edge", "level"])
def test_a_missed_echo_is_one_event_and_one_fault(board, decode):
    run = check(board, [2, 40], [41], periods=30, decode=decode)
    assert (run.events, run.timeouts, run.stray_echoes) == (2, 1, 0)


def test_every_gate(full_board):
    run = check(full_board, [0], [200_000], periods=100_000, decode="level", timeout_gates=0)
    assert run.events == 200_000
    assert (run.after_on.counts[0], run.after_off.counts[0], run.coincident.counts[0]) == (
        100_000,
        99_999,
        99_999,
    )


def test_every_period(full_board):
    run = check(full_board, *model.cable(np.arange(0, 200_000, 2)), periods=100_000)
    assert run.after_on.counts[1] == run.coincident.counts[0] == 99_999


@pytest.mark.parametrize(
    "intervals", [[2], [3], [4], [6], [2, 4], [2, 2, 4], [1, 2], [3, 1], [2, 4, 6], [1, 1, 2]]
)
@pytest.mark.parametrize("bin_width", [1, 4])
def test_the_same_bins_again_and_again(board, intervals, bin_width):
    gates = np.cumsum(intervals * 300)
    check(board, *model.cable(gates), periods=gates[-1], decode="level", bin_width=bin_width)


def test_the_last_bin_and_the_first_overflow(full_board):
    gates = np.cumsum([0, 1024, 1025, 1024, 1025, 2048, 2050, 1023, 1])
    run = check(full_board, *model.cable(gates), periods=5000, decode="level")
    assert run.after_on.counts[1023] == run.after_off.counts[1023] == run.coincident.counts[1023] == 1


@pytest.mark.parametrize("shift", range(16))
def test_the_last_bin_at_every_width(board, shift):
    last = SMALL.bins << shift
    gates = np.cumsum(
        [0, last, last + 1, 1 << shift, (1 << shift) + 1, 2 * last, 2 * last + 2][: 7 - 2 * (shift > 12)]
    )
    check(board, *model.cable(gates), periods=gates[-1] // 2 + 1, decode="level", bin_width=1 << shift)


def test_intervals_around_the_timers_wrap_overflow(board):
    # The gate timer has 20 bits here and the period timer 19. One that wrapped would put these in bins.
    gates = np.cumsum([0, 2**19 + 2, 2**20 - 2, 2**20, 2**20 + 2, 2**21 + 4])
    run = check(board, *model.cable(gates), periods=gates[-1] // 2 + 1)
    assert run.after_on.overflow == run.coincident.overflow == 5


@pytest.mark.parametrize("periods", [1, 2, 3, 15, 16, 17, 18, 31, 32, 33, 255, 256, 257, 4096, 65536, 65537])
def test_limits_are_exact_at_full_rate(board, periods):
    assert check(board, [0], [10**6], periods=periods, decode="level", timeout_gates=0).events == 2 * periods
    assert check(board, [0], [2 * periods], events=periods, decode="level", timeout_gates=0).events == periods


def test_a_full_counter_stops_the_run_and_says_so(board):
    # Peaks without echoes in every gate: time-outs reach the top bit in half the time that periods need.
    most = 1 << SMALL.count_bits - 1

    class Peaks:
        def edges(self, laser_hz, chunk_periods, start):
            while True:
                yield (
                    Script(upper_rise=np.arange(2 * chunk_periods))
                    .edges(laser_hz, chunk_periods, 0)
                    .__next__()
                )

    board.virtual.source = Peaks()
    board.configure(**DEFAULTS)
    run = board.acquire(periods=most - 1)
    assert run.flags == {"simulated", "counters_full", "partial"}
    assert (
        most <= run.timeouts == run.events - 1 == 2 * run.periods - 1 < most + 16 * board.info.gates_per_cycle
    )
    assert run.after_on.counts[0] == run.periods


@pytest.mark.parametrize("invert", [False, True])
@pytest.mark.parametrize("decode", ["edge", "level"])
@pytest.mark.parametrize("inputs", ["two-comparators", "trigger", "quarter-wave"])
def test_input_setups_and_polarity(board, inputs, decode, invert):
    avalanches = random_gates(np.random.default_rng(3), 0.2)
    peaks, echoes = model.cable(avalanches)
    # Trailing edges lie a gate late, so that taking the wrong edge shows.
    upper, lower = {
        "two-comparators": ((peaks, peaks + 1), (echoes, echoes + 1)),
        "trigger": ((peaks, echoes), ([3], [9])),
        "quarter-wave": ((np.append(avalanches, avalanches + 0.4), avalanches + 1), ([3], [9])),
    }[inputs]
    (upper_rise, upper_fall), (lower_rise, lower_fall) = (
        line[:: -1 if invert else 1] for line in (upper, lower)
    )
    board.virtual.source = Script(
        upper_rise=upper_rise, upper_fall=upper_fall, lower_rise=lower_rise, lower_fall=lower_fall
    )
    board.configure(
        **DEFAULTS | {"inputs": inputs, "decode": decode, "invert_upper": invert, "invert_lower": invert}
    )
    events = peaks if decode == "edge" and inputs != "quarter-wave" else avalanches
    quiet = {"periods": 1600, "timeouts": 0, "stray_echoes": 0, "held_off": 0}
    assert model.observed(board.acquire(periods=1600)) == model.count(events, bins=SMALL.bins) | quiet


def test_the_longest_holdoff(board):
    run = check(board, *model.cable([0, 65535, 65537, 131072, 131074]), periods=70_000, holdoff_gates=65535)
    assert (run.events, run.held_off) == (3, 2)


def test_every_gate_at_every_width(board):
    for bin_width in (1, 4):
        check(
            board,
            [0],
            [200_003],
            periods=100_002,
            decode="level",
            timeout_gates=0,
            bin_width=bin_width,
            gates="all",
        )


@pytest.mark.parametrize("timeout_gates", [1, 8, 9, 10, 11, 15])
def test_trains_of_every_length_at_every_place_in_a_word(board, timeout_gates):
    peaks = 41 * np.arange(40 * 18)
    echoes = peaks + 1 + np.arange(peaks.size) // 40
    check(board, peaks, echoes, periods=15_000, decode="level", timeout_gates=timeout_gates)


@pytest.mark.parametrize("holdoff_gates", [*range(1, 32), 999, 1000])
def test_holdoffs_across_words(board, holdoff_gates):
    for gates in (np.arange(3, 5000), random_gates(np.random.default_rng(holdoff_gates), 0.3, 5000)):
        check(
            board,
            *model.cable(gates),
            periods=2400,
            decode="level",
            timeout_gates=0,
            holdoff_gates=holdoff_gates,
        )


@pytest.mark.parametrize("window_periods", [10, 11, 13, 64, 1001])
def test_windows_that_end_inside_a_word(board, window_periods):
    gates = random_gates(np.random.default_rng(window_periods), 0.6, 9000)
    board.virtual.source = Script.pulses(*model.cable(gates))
    board.configure(**DEFAULTS | {"decode": "level", "timeout_gates": 0})
    run = board.acquire(periods=4 * window_periods + 3, window_s=window_periods / board.info.laser_hz)
    wanted = np.bincount(gates // (2 * window_periods) * 2 + gates % 2)[:8].reshape(4, 2)
    assert run.windows.tolist() == wanted.tolist()


@pytest.mark.parametrize("density", [2e-6, 0.3])
def test_tags_and_their_gaps(board, density):
    gates = random_gates(np.random.default_rng(5), density, 4_000_000 if density < 0.1 else 900_000)
    board.virtual.source = Script.pulses(*model.cable(gates))
    board.configure(**DEFAULTS | {"decode": "level", "timeout_gates": 0, "gates": "all"})
    chunks = list(board.tags(periods=gates[-1] // 2 + 1))
    kept = np.ones(gates.size, bool)
    for gap in (chunk for chunk in chunks if chunk.gap_before):
        within = (gates >= gap.gap_start) & (gates < gap.gap_end)
        assert gap.lost == within.sum()
        kept &= ~within
    assert (np.concatenate(chunks).tolist(), kept.all()) == (gates[kept].tolist(), density < 0.1)


def test_the_selftest(board):
    assert board.selftest(periods=5003).passed
    board.virtual.loopback = True
    passed = board.selftest(periods=1001, loopback=True).passed
    board.virtual.loopback = False
    assert passed
