"""The portable design as Verilog."""

from amaranth.back import rtlil

from spadtag_gateware.config import Config
from spadtag_gateware.top import Top

from .tools import run_tool, scratch_folder

MODULE = "spadtag"

# Processes become multiplexers, which every vendor's tool reads, and memories stay arrays that it can infer.
_SCRIPT = "read_rtlil top.il; proc -norom; memory_collect; opt_clean; write_verilog"


def to_verilog(config: Config) -> str:
    """The module `MODULE`, which has the ports of `Top` and no vendor primitive, with its submodules."""
    # Staged memories carry the attribute no_rw_check.
    script = _SCRIPT if config.staged_memories or config.arrivals else f"{_SCRIPT} -noattr"
    with scratch_folder() as folder:
        (folder / "top.il").write_text(rtlil.convert(Top(config), name=MODULE, emit_src=False), "utf-8")
        # Through a pipe, since Yosys does not notice a file that a full disk cuts short.
        body = run_tool(["yosys", "-q", "-p", script], folder)
    return (
        f"// spadtag, build {config.build_id}: oscillator {config.oscillator_hz / 1e6:g} MHz, "
        f"laser {config.laser_hz / 1e6:g} MHz, {config.gates_per_cycle} gates a cycle, {config.baud} "
        f"baud.\n{body}"
    )
