"""What the commands share: a user's mistake ends in one line on standard error."""

import sys
from collections.abc import Sequence
from typing import NoReturn

import typer

from simemg.files import explain


def run(app: typer.Typer, prog: str, args: Sequence[str] | None = None) -> NoReturn:
    """Run `app` and exit: with 0 on success, 1 on bad input, 2 on bad usage and 130 on Ctrl-C.

    `prog` is the command as the user types it, such as ``"python -m simemg"``. `args` defaults to
    the process's own. Errors of any other type are faults of ours, and keep their traceback.
    """
    try:
        status = typer.main.get_command(app).main(args, prog_name=prog, standalone_mode=False)
    except (KeyboardInterrupt, typer.Abort):
        _fail("Interrupted.", 130)
    except (OSError, ValueError) as error:
        _fail(explain(error), 1)
    except MemoryError:
        _fail("There is not enough memory for this job.", 1)
    except Exception as error:
        # Usage errors are click's classes in some versions of typer, and private ones in others.
        if not hasattr(error, "format_message"):
            raise
        _fail(f"{error.format_message()} (see {prog} --help)", 2)
    sys.exit(status if isinstance(status, int) else 0)


def _fail(message: str, status: int) -> NoReturn:
    print("Error:", *message.split(), file=sys.stderr)
    sys.exit(status)
