"""Settings to registers and back."""

from spadtag_gateware.link import registers

from ..counts.settings import Settings
from ..errors import InputError
from ..wording import option
from .fold import MOST_GATES_PER_PULSE, Fold
from .identity import Info
from .link import Link

_MAX_BIN_WIDTH = 1 << 2 ** registers.BY_NAME["bin_shift"].bits - 1


def check_settings(settings: Settings, info: Info) -> None:
    """Refuse numbers that this board cannot hold."""
    limits = {
        name: 2 ** registers.BY_NAME[name].bits - 1
        for name in ("timeout_gates", "holdoff_gates", "parity", "delay_gates")
    }
    limits |= {
        "bin_width": _MAX_BIN_WIDTH,
        "phase": info.phase_steps - 1,
        "gates_per_pulse": MOST_GATES_PER_PULSE,
    }
    if settings.gates_per_pulse > 2 and (cause := info._no_arrivals):
        raise InputError(f"{option('gates_per_pulse')} above 2 needs the arrival histogram, and {cause}.")
    for name, most in limits.items():
        if getattr(settings, name) > most:
            raise InputError(f"{name} is {getattr(settings, name)}; this board takes at most {most}.")
    if settings.coincidence_lag not in registers.LAGS:
        raise InputError(f"coincidence_lag is {settings.coincidence_lag}; it must be from -32 to 31.")
    if info.detectors < 2 and (settings.delay_gates or settings.coincidence_lag):
        raise InputError(f"delay_gates and coincidence_lag need a board built with {option('detectors', 2)}.")
    if info.capture != "edges":
        offered = ("trigger", "two-comparators")[: 1 + (info.capture == "levels")]
        if settings.inputs not in offered or settings.clock != "laser":
            raise InputError(
                "This board samples a level in each gate, on the laser's clock. It takes "
                f"inputs={' or '.join(offered)}, and clock=laser."
            )


def write_settings(link: Link, info: Info, settings: Settings, **more_registers: int) -> None:
    """Put the settings on the board, with any other registers of the core."""
    link.update({"use_internal": settings.clock == "internal", "phase": settings.phase})
    if info.detectors > 1:
        more_registers |= {
            "delay_gates": settings.delay_gates,
            "coincidence_lag": settings.coincidence_lag - registers.LAGS[0],
        }
    if info.arrival_rows:
        folded = settings.gates_per_pulse > 2
        more_registers |= Fold.of(settings.gates_per_pulse, info).registers if folded else {"fold_gates": 0}
    link.update(
        {
            "inputs": registers.INPUTS.index(settings.inputs),
            "invert_upper": settings.invert_upper,
            "invert_lower": settings.invert_lower,
            "parity": settings.parity,
            "decode_level": settings.decode == "level",
            "timeout_gates": settings.timeout_gates,
            "holdoff_gates": settings.holdoff_gates,
            "gate_mask": registers.GATE_MASKS[settings.gates],
            "bin_shift": settings.bin_width.bit_length() - 1,
            **more_registers,
        }
    )


def write_laser(link: Link, info: Info, gates_per_pulse: int) -> None:
    """Set the laser's trigger. Tests and scans do not call this, so they never change the laser's rate."""
    if info.arrival_rows:
        # The pins of a geared build change only once in a cycle.
        width, geared = info.gates_per_cycle, info.capture == "upper level"
        possible = gates_per_pulse >= max(width, 3) and not (geared and gates_per_pulse % width)
        link.update({"gates_per_pulse": gates_per_pulse, "trigger_gates": gates_per_pulse * possible})


def read_wiring(link: Link, info: Info) -> Settings:
    """Return default settings, except for those that describe the bench, which the board remembers."""
    words = link.read_registers("inputs", "gates_per_pulse") | link.read_registers("phase", "phase")
    return Settings(
        inputs="trigger"
        if info.capture == "upper level"
        else registers.INPUTS[words["inputs"] % len(registers.INPUTS)],  # type: ignore[arg-type]
        invert_upper=bool(words["invert_upper"]),
        invert_lower=bool(words["invert_lower"]),
        parity=words["parity"],
        delay_gates=words["delay_gates"],
        coincidence_lag=(words["coincidence_lag"] + registers.LAGS[0]) * (info.detectors > 1),
        gates_per_pulse=max(words["gates_per_pulse"], 2),
        phase=min(words["phase"], info.phase_steps - 1),
    )
