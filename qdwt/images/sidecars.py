"""Sidecars: the files that lie beside an image, and belong to it by their names.

A kind of sidecar is a pattern for that name. For `map.tif`, {name} is "map.tif", {stem} "map" and {short} "tf".
"""

import os
from collections.abc import Callable
from pathlib import Path

from qdwt.images.suffixes import stem_of

OVERVIEWS = ("{name}.ovr", "{stem}.rrd")
"""The kinds that hold the pixels once more, at smaller sizes."""
_KINDS = (
    *("{stem}.{short}w", "{name}w", "{stem}.wld"),  # world files
    *("{name}.msk", "{name}.msk.ovr"),  # GDAL's mask
    *("{name}.aux.xml", "{name}.aux", "{stem}.aux", "{stem}.prj", "{stem}.tab", "{name}.points"),  # map coordinates
    *("{name}.vat.dbf", "{name}.vat.cpg", "{stem}.clr", "{stem}.qml"),  # attribute tables and styles
    *("{stem}.rpb", "{stem}.rpc", "{stem}_rpc.txt", "{stem}.imd"),  # a satellite's camera model
    *("{name}.xmp", "{stem}.xmp", "{name}.xml", "{stem}.xml", "{name}.json", "{stem}.json"),  # metadata
    *("{stem}.wcs", "{stem}.head"),  # sky coordinates
    *("{stem}.bval", "{stem}.bvec", "{stem}.tlt", "{stem}.rawtlt", "{name}.mdoc"),  # diffusion MRI, and tilt series
    *OVERVIEWS,
)


def find(image: Path) -> dict[str, Path]:
    """The sidecars of an image, by kind."""
    names = among(image.name, lambda name: os.path.isfile(image.with_name(name)))
    return {kind: image.with_name(name) for kind, name in names.items()}


def among(image: str, exists: Callable[[str], bool]) -> dict[str, str]:
    """The names of those sidecars of an image that exist, in lower or in upper case, by kind.

    >>> among("a.tif", {"a.TFW", "a.tif.msk", "b.prj"}.__contains__)
    {'{stem}.{short}w': 'a.TFW', '{name}.msk': 'a.tif.msk'}
    """
    spellings = {kind: filter(exists, _spellings(kind, image)) for kind in _KINDS}
    return {kind: name for kind, names in spellings.items() if (name := next(names, image)) != image}


def name_for(kind: str, image: Path) -> Path:
    """Where a sidecar of this kind must lie to belong to `image`.

    >>> name_for("{stem}.{short}w", Path("map.png")).name
    'map.pgw'
    """
    return image.with_name(_spellings(kind, image.name)[0])


def _spellings(kind: str, image: str) -> tuple[str, str]:
    start, _, end = kind.partition("}")
    base, letters = image if start == "{name" else stem_of(image), os.path.splitext(image)[1][1:].lower()
    end = end.format(short=letters[:1] + letters[-1:])
    return base + end, base + end.upper()
