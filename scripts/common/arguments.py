"""A script's command line."""

import argparse
import sys


def new_parser(description: str | None) -> argparse.ArgumentParser:
    """One whose usage says `python -m scripts.NAME`, where argparse would say `__main__.py`."""
    spec = getattr(sys.modules["__main__"], "__spec__", None)
    command = f"python -m {spec.name.removesuffix('.__main__')}" if spec else None
    layout = argparse.RawDescriptionHelpFormatter
    return argparse.ArgumentParser(command, description=description, formatter_class=layout)
