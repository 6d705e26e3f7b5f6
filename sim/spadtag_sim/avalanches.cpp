// Avalanches gate by gate. Each one changes the odds of the next, so this cannot be vectorised.

#include <algorithm>
#include <cmath>
#include <cstdint>

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

// Mirrored by _State in avalanches.py, which owns the arrays.
struct State {
    uint64_t random;
    double chance[3];        // of a primary avalanche: in an on gate, an off gate, and a weak on gate
    double off_gain;
    const double *released;  // [k]: the mean number of carriers released by k + 1 gates after the dead time
    int64_t tail_gates, dead_gates, cumulative;
    uint8_t *due;            // a ring of the gates in which a carrier will be released
    int64_t ring_mask, gate, blind_until, last_due, weak_until, gates_per_pulse;
};

// SplitMix64, as a number in [0, 1).
static double uniform(State &state) {
    uint64_t bits = state.random += 0x9E3779B97F4A7C15u;
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9u;
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EBu;
    return int64_t((bits ^ bits >> 31) >> 11) * 0x1p-53;
}

// Releases are a Poisson process. Cumulative traps keep all of them; otherwise only the first matters,
// and the next avalanche replaces it.
static void fill_traps(State &state) {
    if (!state.cumulative) state.due[state.last_due & state.ring_mask] = 0;
    const double *end = state.released + state.tail_gates;
    for (double sum = 0; (sum -= std::log(1 - uniform(state))) < end[-1];) {
        state.last_due = state.blind_until + (std::upper_bound(state.released, end, sum) - state.released);
        state.due[state.last_due & state.ring_mask] = 1;
        if (!state.cumulative) break;
    }
}

// Writes the avalanches of the next `gates` gates, counted from the first of those, and returns how many.
// `lit`, if given, says for each period whether a photon is detected.
EXPORT int64_t next_avalanches(State *shared, int64_t gates, int64_t *found, const uint8_t *lit) {
    State state = *shared;
    int64_t count = 0, place = state.gate % state.gates_per_pulse;
    for (int64_t gate = 0; gate < gates; gate++, state.gate++) {
        uint8_t &due = state.due[state.gate & state.ring_mask];
        const int kind = place ? 1 : state.gate < state.weak_until ? 2 : 0;
        if (++place == state.gates_per_pulse) place = 0;
        if (due && kind == 1 && state.off_gain < 1) due = uniform(state) < state.off_gain;
        const bool fires = uniform(state) < state.chance[kind] || due || (lit && kind != 1 && lit[gate / 2]);
        due = 0;
        if (!fires || state.gate < state.blind_until) continue;
        found[count++] = gate;
        state.blind_until = state.gate + 1 + state.dead_gates;
        state.weak_until = state.gate + 3;
        fill_traps(state);
    }
    *shared = state;
    return count;
}
