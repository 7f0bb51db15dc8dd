"""Denoising the planes of a stack as they are read, with only a few in memory."""

import itertools
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter

from qdwt.cli.denoise.planes import Plane, Result
from qdwt.cli.runner import windows

Clean = Callable[[list[Plane], range | None], list[Result]]  # takes a batch, or a run of planes and those to return
_RUN = 4  # planes of a series that are cleaned at a time with their neighbours


def one_by_one(planes: Iterator[Plane], clean: Clean, *, ahead: bool) -> Iterator[Result]:
    """Denoise each plane alone. With `ahead`, a GPU has the next batch while the last is written."""
    started: deque[list[Result]] = deque()
    for window in windows(planes, attrgetter("pixels")):
        for _, batch in itertools.groupby(window, attrgetter("batch_key")):
            started.append(clean(list(batch), None))
            if len(started) > ahead:
                yield from started.popleft()
    yield from itertools.chain(*started)


def with_neighbours(planes: Iterator[Plane], series: Sequence[int], clean: Clean) -> Iterator[Result]:
    """Denoise each with the planes next to it in its series. A plane is held only until those have been cleaned."""
    from qdwt.denoising.neighbours import REACH

    unread = Counter(series)
    held: dict[int, list[Plane]] = defaultdict(list)  # the last of each series, of which the last few are waiting
    waiting: dict[int, list[int]] = defaultdict(list)  # their places in the file
    results: dict[int, Result] = {}
    given = 0

    def clean_waiting(number: int, count: int) -> None:
        places, first = waiting[number], len(held[number]) - len(waiting[number])
        results.update(zip(places, clean(held[number], range(first, first + count)), strict=False))
        del places[:count], held[number][: max(first + count - REACH, 0) if places else None]

    for place, (plane, number) in enumerate(zip(planes, series, strict=False)):  # a format may take only the first
        held[number].append(plane)
        waiting[number].append(place)
        unread[number] -= 1
        if unread[number] == 0 or len(waiting[number]) == _RUN + REACH:
            clean_waiting(number, _RUN if unread[number] else len(waiting[number]))
        while given in results:
            yield results.pop(given)
            given += 1
    for number in [number for number, places in waiting.items() if places]:
        clean_waiting(number, len(waiting[number]))
    yield from (results[place] for place in sorted(results))
