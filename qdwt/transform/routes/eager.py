"""An FFT wavelet with fixed filters as one autograd operation, on the fastest engine for its tensors."""

from collections.abc import Sequence

from torch import Tensor

from qdwt.transform import engines
from qdwt.transform.fourier.call import Filters
from qdwt.transform.routes import chunks
from qdwt.transform.routes.linear import LinearMap


def apply(x: Tensor, filters: Filters, paired: Sequence[bool]) -> list[Tensor]:
    return list(_analysis(filters, paired)(x))


def apply_adjoint(parts: Sequence[Tensor], filters: Filters) -> Tensor:
    return _analysis(filters, [band.is_complex() for band in parts[:-1]]).adjoint()(*parts)[0]


def _analysis(filters: Filters, paired: Sequence[bool]) -> LinearMap:
    def compute(images: Sequence[Tensor]) -> list[Tensor]:
        engine = engines.for_tensors(images, filters.settings.decimate)
        return chunks.run_analysis(engine, images[0], filters.for_engine(engine, images[0]), paired, filters.padding)

    def compute_adjoint(parts: Sequence[Tensor]) -> list[Tensor]:
        engine = engines.for_tensors(parts, filters.settings.decimate)
        return [chunks.run_synthesis(engine, parts, filters.for_engine(engine, parts[-1]), filters.padding)]

    return LinearMap(compute, compute_adjoint)
