"""`qdwt bank`."""

from pathlib import Path

import numpy as np

from qdwt import plot
from qdwt.banks import (
    FilterBank,
    filter_bank,
    frame_bounds,
    identity_summation,
    lowpass_condition,
    realness,
    shift_cancellation,
)
from qdwt.banks.catalog import as_design
from qdwt.banks.separable import Separable
from qdwt.images import Picture, write_picture

_DEFAULT_SIZE = (256, 256)
_TOLERANCE = 1e-10


def bank(*, wavelet: str, size: list[int] | None, output: Path | None) -> int:
    """Build or load a bank and print its residuals. The status is 1 if it fails a condition."""
    stored = wavelet.lower().endswith(".npz")
    if stored and size:
        raise ValueError("a saved bank has its own size; leave out --size")
    if not stored and isinstance(as_design(wavelet), Separable):
        raise ValueError(
            f"{wavelet} is separable, and this checks directional banks; try: qdwt show --wavelet {wavelet}"
        )
    filters = FilterBank.load(wavelet) if stored else filter_bank(wavelet, size or _DEFAULT_SIZE)
    height, width = filters.shape
    bands = f"{filters.directions} complex bands" if filters.is_complex else "bands"
    print(f"{wavelet}: height {height}, width {width}, {bands} on the {filters.lattice} lattice")
    sound = _report_conditions(filters)

    if output is not None:
        output.mkdir(parents=True, exist_ok=True)
        stem = output / (Path(wavelet).stem if stored else f"{wavelet}-{height}x{width}")
        if not stored:
            filters.save(f"{stem}.npz")
            print(f"wrote {stem}.npz")
        pictures = [np.asarray(draw(filters)) for draw in (plot.filters, plot.wavelets)]
        write_picture(f"{stem}.png", Picture(colour=np.vstack(pictures)))
        print(f"wrote {stem}.png")
    return int(not sound)


def _report_conditions(filters: FilterBank) -> bool:
    """Print each residual and the frame bounds, and return whether all the conditions hold."""
    conditions = [identity_summation, shift_cancellation, realness]
    if filters.lattice == "quincunx":
        conditions.append(lowpass_condition)
    residuals = {condition.__name__.replace("_", " "): condition(filters) for condition in conditions}
    for name, residual in residuals.items():
        print(f"  {name:<20}{residual:.1e}  {'holds' if residual < _TOLERANCE else 'FAILS'}")
    print("  {:<20}{:.4f} and {:.4f}".format("frame bounds", *frame_bounds(filters)))
    return all(residual < _TOLERANCE for residual in residuals.values())
