"""The `pp-laurent` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from pp_laurent.cli.arguments import parser
from pp_laurent.errors import NotConvergedError

NOT_SOLVED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def _warn_plainly(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    if category is UserWarning:
        print(f"pp-laurent: warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 on success, 1 for no convergence or a failed cross-check, and 2 for bad input."""
    options = parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _warn_plainly
            return int(options.command(options))
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        return INTERRUPTED
    except (NotConvergedError, ValueError, NotImplementedError, OSError, ImportError, MemoryError) as error:
        print(f"pp-laurent: {error}", file=sys.stderr)
        return NOT_SOLVED if isinstance(error, NotConvergedError) else BAD_INPUT
