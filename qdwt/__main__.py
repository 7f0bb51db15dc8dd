"""`python -m qdwt`, which is also how torchrun starts the command."""

import sys

from qdwt.cli import main

if __name__ == "__main__":
    sys.exit(main())
