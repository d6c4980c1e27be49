"""The `num-ics` command. Heavy imports wait until a subcommand needs them."""

import gc
import sys


def main() -> None:
    # Imports make a great many objects and no garbage. Searching them often slows the start.
    gc.set_threshold(20_000)
    from coordinator.errors import InputError, SiteError, SolverError
    from num_ics.cli.commands import app
    from num_ics.cli.log import print_warnings

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name in another script must not end the command
            stream.reconfigure(errors="backslashreplace")
    print_warnings()
    try:
        app()
    except (InputError, SiteError, SolverError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # likewise at the exit
