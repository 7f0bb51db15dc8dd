"""`qdwt compress`, `decompress` and `info`."""

from pathlib import Path
from typing import Any

from qdwt._files import atomic_write
from qdwt.cli.jobs import Naming, search
from qdwt.cli.report import describe, describe_passed_over, say
from qdwt.cli.runner import Task, run
from qdwt.cli.sidecars import Carry
from qdwt.images import (
    ARRAY_SUFFIXES,
    READ_SUFFIXES,
    SUFFIXES,
    Picture,
    as_shown,
    isolation,
    read_picture,
    write_picture,
)
from qdwt.images.files import advice_on_extras

_QDW = (".qdw",)
_COMPRESSIBLE = tuple(suffix for suffix in READ_SUFFIXES if suffix not in ARRAY_SUFFIXES)


def compress(
    *, inputs: list[Path], output: str, overwrite: bool, max_pixels: int, keep_dates: bool = False, **options: Any
) -> int:
    """Encode each image. `options` are those of `encode`: a target, and the tune."""

    def read(path: Path, limit: int) -> tuple[Picture, int]:
        picture = read_picture(path, max_pixels=limit)
        if "FITS" in picture.extras:
            raise ValueError("a .qdw file cannot hold FITS; compress it with fpack or gzip instead")
        if picture.mosaic:
            raise ValueError("a .qdw file cannot hold a raw mosaic; demosaic it first")
        return picture, path.stat().st_size

    def process(source: Picture, source_size: int) -> tuple[bytes, list[str]]:
        from qdwt.codec.pictures import encode_picture

        data, notes = encode_picture(source, **options)
        if len(data) > source_size:
            notes = [*notes, f"the output is larger than its input: {len(data)} bytes against {source_size}"]
        return data, notes

    def write(path: Path, result: tuple[bytes, list[str]]) -> list[str]:
        data, notes = result
        with atomic_write(path) as file:
            file.write(data)
        return notes

    task = Task(
        naming=Naming(reads=_COMPRESSIBLE, writes=_QDW),
        read=read,
        max_pixels=max_pixels,
        pixels=lambda item: item[0].area,
        process=lambda items: [process(*item) for item in items],
        write=write,
        sidecars=Carry.ALL if options.get("lossless") else Carry.WITHOUT_OVERVIEWS,
    )
    return run(task, inputs, output, overwrite=overwrite, keep_dates=keep_dates)


def decompress(
    *,
    inputs: list[Path],
    output: str,
    overwrite: bool,
    max_pixels: int,
    reduce: int,
    keep_dates: bool = False,
    format: str | None = None,
) -> int:
    """Decode each file, in a folder to PNG unless `format` names another."""
    task = Task(
        naming=Naming(reads=_QDW, writes=(f".{format}",) if format else SUFFIXES),
        read=lambda path, limit: as_shown(isolation.call(_decode, path.absolute(), reduce, limit), path),
        max_pixels=max_pixels,
        pixels=lambda picture: picture.area,
        process=list,
        write=lambda path, picture: write_picture(path, picture) + advice_on_extras(path, picture),
        sidecars=Carry.NOTHING_WITH_A_NOTE if reduce else Carry.ALL,
    )
    return run(task, inputs, output, overwrite=overwrite, keep_dates=keep_dates)


def _decode(path: Path, reduce: int, max_pixels: int) -> Picture:
    from qdwt.codec.pictures import decode_picture

    return decode_picture(path.read_bytes(), reduce=reduce, max_pixels=max_pixels)


def info(*, inputs: list[Path]) -> int:
    """Print a line about each file."""
    listing = search(inputs, _QDW)
    jobs = listing.jobs
    failures = [job.refusal for job in jobs if job.refusal]
    for path in (job.source for job in jobs if not job.refusal):
        try:
            summary = _summary(path.read_bytes())
        except (ValueError, OSError) as error:
            failures.append(describe(error, path))
        else:
            print(f"{path}: {summary}")
    if listing.passed_over:
        say(describe_passed_over(listing.passed_over))
    for failure in failures:
        say(f"error: {failure}")
    return int(bool(failures))


def _summary(data: bytes) -> str:
    from qdwt.codec import read_header

    header = read_header(data)
    facts = [
        f"{header.width}x{header.height}",
        f"{header.bit_depth}-bit {('grey', 'grey and alpha', 'RGB', 'RGBA')[header.channels - 1]}",
        f"{len(data)} bytes",
        f"{8 * len(data) / (header.width * header.height):.3f} bits per pixel",
        f"version {header.version}",
        "lossless" if header.lossless else f"bank {header.bank}",
        f"model {header.model}",
    ]
    facts += ["colour profile"] * bool(header.icc_profile) + ["EXIF"] * bool(header.exif)
    return ", ".join([*facts, *(header.metadata or ())])
