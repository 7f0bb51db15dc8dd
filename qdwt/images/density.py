"""Resolutions as PNG, JPEG and BMP store them: whole numbers of dots in a unit of length."""

from typing import NamedTuple

METRES_PER_INCH = 0.0254
_TOLERANCE = 0.01


class Scale(NamedTuple):
    """A unit that a format offers: its code there, how many make an inch, and the most dots that can be stated."""

    code: int
    per_inch: float
    most: int


class Density(NamedTuple):
    unit: int
    across: int
    down: int


PER_METRE = (Scale(1, METRES_PER_INCH, 2**31 - 1),)
JFIF = (Scale(1, 1.0, 2**16 - 1), Scale(2, 100 * METRES_PER_INCH, 2**16 - 1))


def nearest_density(dpi: tuple[float, float], scales: tuple[Scale, ...]) -> Density | None:
    """The resolution in the unit that states it best, or None if that is off by over 1%.

    >>> nearest_density((300, 300), JFIF), nearest_density((78153, 78153), JFIF).unit, nearest_density((0.5, 1), JFIF)
    (Density(unit=1, across=300, down=300), 2, None)
    """

    def dots(scale: Scale) -> list[int]:
        return [round(min(value / scale.per_inch, scale.most)) for value in dpi]

    def error(scale: Scale) -> float:
        return max(abs(count * scale.per_inch / value - 1) for count, value in zip(dots(scale), dpi, strict=True))

    best = min(scales, key=error)
    return Density(best.code, *dots(best)) if error(best) <= _TOLERANCE else None
