"""The command line: arguments in, library calls out."""

import errno
import logging
import sys

from jaxaad.cli import process


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, with 2 and one message for bad input, and with 1 for anything else."""
    if arguments is None:
        process.tune()
    from jaxaad._errors import InputError
    from jaxaad.cli.commands import app

    warnings = logging.StreamHandler()
    logger = logging.getLogger("jaxaad")
    logger.addHandler(warnings)
    logger.propagate = False  # Orbax's logging library gives the root logger a handler of its own.
    try:
        app(arguments, prog_name="jaxaad")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        print(
            "Error: the disk is full. What was saved is intact. Make room, and give the same command again.",
            file=sys.stderr,
        )
        sys.exit(1)
    finally:
        logger.removeHandler(warnings)
        logger.propagate = True
