"""The transform as a chain of standard operators, for whatever must see each step: an export, or a derivative."""

from collections.abc import Sequence

from torch import Tensor

from qdwt.transform import engines
from qdwt.transform.filters import Filters


def analyse(x: Tensor, filters: Filters, paired: Sequence[bool]) -> list[Tensor]:
    engine = engines.for_graph(filters.settings.decimate)
    return engines.ENGINES[engine].analyse(x, filters.prepared(engine, x), paired)


def synthesise(parts: Sequence[Tensor], filters: Filters) -> Tensor:
    engine = engines.for_graph(filters.settings.decimate)
    return engines.ENGINES[engine].synthesise(parts, filters.prepared(engine, parts[-1]))
