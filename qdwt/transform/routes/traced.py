"""The transform as a chain of standard operators, for whatever must see each step: an export, or a derivative."""

from collections.abc import Sequence

from torch import Tensor

from qdwt.transform import engines
from qdwt.transform.fourier.call import Filters
from qdwt.transform.fourier.geometry import pad, unpad


def apply(x: Tensor, filters: Filters, paired: Sequence[bool]) -> list[Tensor]:
    engine = engines.for_graph(filters.settings.decimate)
    return engines.ENGINES[engine].analyse(pad(x, filters.padding), filters.for_engine(engine, x), paired)


def apply_adjoint(parts: Sequence[Tensor], filters: Filters) -> Tensor:
    engine = engines.for_graph(filters.settings.decimate)
    return unpad(engines.ENGINES[engine].synthesise(parts, filters.for_engine(engine, parts[-1])), filters.padding)
