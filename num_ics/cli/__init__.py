"""The `num-ics` command. Heavy imports wait until a subcommand needs them."""

import logging
import sys


def main() -> None:
    from coordinator.errors import InputError, SiteError, SolverError
    from num_ics.cli.commands import app

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name in another script must not end the command
            stream.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="warning: %(message)s")
    try:
        app()
    except (InputError, SiteError, SolverError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
