"""Whether two sets of coefficients belong together: to be added, mapped side by side, or batched."""

from collections.abc import Sequence
from typing import Any

from qdwt._torch.private import constant, fixed, for_any_size
from qdwt.transform.settings import Settings, as_source
from qdwt.transform.storage.serialisation import dump_context


def difference(first: Any, second: Any) -> str | None:
    """The first way in which the sizes or the settings of two `Coefficients` differ, in words."""
    if len(first.size) != len(second.size):
        return f"dims={len(first.size)} and dims={len(second.size)}; use one layer for both"
    with for_any_size((*first.size, *second.size)):
        if fixed(first.size) != fixed(second.size):
            return f"images of sizes {first.size} and {second.size}; crop or pad the images to one size"
    found = None if first._settings is second._settings else _in_settings(first._settings, second._settings)
    return None if found is None else f"{found}; use one layer for both"


def do_broadcast(first: Sequence[int], second: Sequence[int], *, onto_second: bool = False) -> bool:
    """Whether two shapes broadcast, if need be without enlarging the second. No graph is restricted by the answer."""
    with for_any_size((*first, *second)):
        pairs = zip(fixed(first)[::-1], fixed(second)[::-1], strict=False)
        return all(a == b or a == 1 or (b == 1 and not onto_second) for a, b in pairs)


def _in_settings(first: Settings, second: Settings) -> str | None:
    if len(first.wavelets) != len(second.wavelets):
        return f"levels={len(first.wavelets)} and levels={len(second.wavelets)}"
    for a, b in zip(first.wavelets, second.wavelets, strict=True):
        if not _are_one_wavelet(a, b):
            return f"wavelet={a!r} and wavelet={b!r}"
    for name in ("mode", "decimate", "learnable"):
        if (a := getattr(first, name)) != (b := getattr(second, name)):
            return f"{name}={a!r} and {name}={b!r}"
    return None


@constant
def _are_one_wavelet(first: Any, second: Any) -> bool:
    """By what would be stored, since banks compare by identity, which a file or another process does not keep."""
    if first == second or first is None or second is None:  # an exported program has None for a user's design
        return first == second
    alone = [Settings((as_source(wavelet),), "dyadic", "periodic", True, False) for wavelet in (first, second)]
    return dump_context(((1, 1), alone[0])) == dump_context(((1, 1), alone[1]))
