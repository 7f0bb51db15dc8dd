"""The `qdwt` command.

A command's module is imported only when it runs, and torch as late as possible, so that help and errors come at once.
"""

import io
import pkgutil
import sys
import warnings
from collections.abc import Sequence

from qdwt.cli.arguments import parser
from qdwt.cli.report import describe, say
from qdwt.images import isolation

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status.

    >>> main(["info", "missing.qdw"])
    1
    """
    options = vars(parser().parse_args(arguments))
    command = pkgutil.resolve_name(options.pop("command"))
    warnings.filterwarnings("ignore", module=r"PIL\.")  # its encoders remark on odd EXIF data, without naming the file
    if isinstance(sys.stdout, io.TextIOWrapper):  # file names need not be printable
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with isolation.enabled():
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
