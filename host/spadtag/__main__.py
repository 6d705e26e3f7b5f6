"""``spadtag`` and ``python -m spadtag``. Nothing slow is imported before Ctrl-C is provided for."""

import os
import signal


def main() -> None:
    """Load the commands, and run one."""
    # An exception could come out of a half-imported extension as any error. There is nothing to save yet.
    if interruptible := signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(130))
    from . import cli

    if interruptible:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    cli.main()


if __name__ == "__main__":
    main()
