"""Letting the default `torch.load` open saved coefficients, without importing torch (which takes seconds) to say so.

A file names `load_coefficients`. An ordinary pickle, which is trusted, calls just that. The default `torch.load` calls
only what has been registered with it, and under that name it finds `load_untrusted_coefficients`.
"""

from typing import Any

import qdwt
from qdwt._imports import when_imported


def load_coefficients(low: Any, bands: Any, context: Any) -> Any:
    """What a pickle of `Coefficients` calls. Saved files hold this function's name and module, so neither changes."""
    return qdwt.Coefficients._from_stored(low, bands, context)


def load_untrusted_coefficients(low: Any, bands: Any, context: Any) -> Any:
    """The same for a file that may be hostile: its tensors are checked too."""
    return qdwt.Coefficients._from_untrusted(low, bands, context)


def register_with_torch() -> None:
    entry = load_untrusted_coefficients, f"{__name__}.{load_coefficients.__name__}"
    when_imported("torch.serialization", lambda serialization: serialization.add_safe_globals([entry]))
