"""A compact wavelet with fixed taps as one autograd operation, on the fastest engine for its tensors."""

from collections.abc import Sequence

from torch import Tensor

from qdwt.transform import engines
from qdwt.transform.compact.call import Taps
from qdwt.transform.routes.compact import calls
from qdwt.transform.routes.linear import LinearMap


def apply(x: Tensor, taps: Taps, paired: Sequence[bool]) -> list[Tensor]:
    return list(_analysis(taps, paired)(x))


def apply_adjoint(parts: Sequence[Tensor], taps: Taps) -> Tensor:
    return _analysis(taps, [band.is_complex() for band in parts[:-1]]).adjoint()(*parts)[0]


def _analysis(taps: Taps, paired: Sequence[bool]) -> LinearMap:
    grids = taps.grids()

    def compute(images: Sequence[Tensor]) -> list[Tensor]:
        engine = engines.convolution_for_tensors(images)
        return calls.run_analysis(engine, images[0], taps.for_engine(engine, images[0]), grids, paired)

    def compute_adjoint(parts: Sequence[Tensor]) -> list[Tensor]:
        engine = engines.convolution_for_tensors(parts)
        return [calls.run_synthesis(engine, parts, taps.for_engine(engine, parts[-1]), grids)]

    return LinearMap(compute, compute_adjoint)
