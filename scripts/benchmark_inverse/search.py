"""Finding each method's best weight, and keeping the results."""

import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from qdwt._files import atomic_write

NEGLIGIBLE = 0.002  # dB


class Best(NamedTuple):
    score: float
    weight: float

    def __str__(self) -> str:
        return f"{self.score:.2f} ({self.weight:.2g})"


def best(score: Callable[[float], float], start: float, factor: float = 1.3) -> Best:
    """Climb from `start` in steps of `factor` to a weight that neither neighbour beats."""
    at = functools.cache(lambda step: score(start * factor**step))
    step = 0
    for direction in (1, -1):
        while at(step + direction) > at(step) + NEGLIGIBLE:
            step += direction
    return Best(at(step), start * factor**step)


class Results:
    """Named results, which are measured once if there is a file to keep them in."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.known = json.loads(path.read_text("utf-8")) if path and path.exists() else {}

    def get(self, name: str, measure: Callable[..., Any], *args: Any) -> Any:
        if name not in self.known:
            self.known[name] = measure(*args)
            if self.path:
                with atomic_write(self.path) as file:
                    file.write(json.dumps(self.known, indent=1).encode())
        return self.known[name]

    def best(self, name: str, score: Callable[[float], float], start: float, factor: float = 1.3) -> Best:
        return Best(*self.get(name, best, score, start, factor))
