"""The `qdwt` command.

A command's module is imported only when it runs, and torch as late as possible, so that help and errors come at once.
"""

import io
import logging
import pkgutil
import sys
import warnings
from collections.abc import Sequence

from qdwt.cli.arguments import parser
from qdwt.cli.report import describe, say

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status.

    >>> main(["info", "missing.qdw"])
    1
    """
    options = vars(parser().parse_args(arguments))
    command = pkgutil.resolve_name(options.pop("command"))
    # The decoders remark on every oddity of a file, without naming it. What matters becomes an error or a note.
    warnings.filterwarnings("ignore", module=r"PIL\.")
    for library in ("PIL", "imagecodecs", "tifffile"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    if isinstance(sys.stdout, io.TextIOWrapper):  # file names need not be printable
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return command(**options)
    except BrokenPipeError:  # as in `qdwt info photos | head`
        sys.stdout = None
        return 1
    except (ValueError, OSError, MemoryError, ImportError) as error:
        say(f"error: {describe(error)}")
        return 1
    except KeyboardInterrupt:
        say("interrupted")
        return 130
