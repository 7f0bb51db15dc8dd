"""`qdwt compress`, `decompress` and `info`."""

from functools import partial
from pathlib import Path

from qdwt._files import atomic_write
from qdwt.cli.jobs import Naming, find
from qdwt.cli.report import describe, say
from qdwt.cli.runner import Task, run
from qdwt.images import SUFFIXES, Feature, Picture, check_size, fit, read_picture, upright, write_picture
from qdwt.images.exif import PREFIX

_QDW = (".qdw",)
_FEATURES = ~(Feature.CMYK | Feature.XMP | Feature.DPI)


def compress(*, inputs: list[Path], output: str, overwrite: bool, max_pixels: int, **target: float | None) -> int:
    """Encode each image. `target` holds the quality, bpp and psnr of `encode`."""

    def process(source: Picture) -> tuple[bytes, list[str]]:
        from qdwt.codec import encode

        picture, notes = fit(source, ".qdw", _FEATURES)
        return encode(picture.pixels(), icc_profile=picture.icc_profile, exif=picture.exif, **target), notes

    def write(path: Path, result: tuple[bytes, list[str]]) -> list[str]:
        data, notes = result
        with atomic_write(path) as file:
            file.write(data)
        return notes

    task = Task(
        naming=Naming(reads=SUFFIXES, writes=_QDW),
        read=partial(read_picture, max_pixels=max_pixels),
        pixels=lambda picture: picture.area,
        process=lambda pictures: [process(picture) for picture in pictures],
        write=write,
    )
    return run(task, inputs, output, overwrite=overwrite)


def decompress(*, inputs: list[Path], output: str, overwrite: bool, max_pixels: int, reduce: int) -> int:
    """Decode each file, in a folder to PNG."""
    from qdwt.codec import Header, decode, read_header

    def read(path: Path) -> tuple[bytes, Header]:
        data = path.read_bytes()
        header = read_header(data)
        check_size(header.height, header.width, max_pixels)
        return data, header

    def process(data: bytes, header: Header) -> Picture:
        pixels = decode(data, reduce=reduce, max_pixels=max_pixels)
        exif = header.exif and header.exif.removeprefix(PREFIX)
        return upright(Picture.from_pixels(pixels, icc_profile=header.icc_profile, exif=exif))

    task = Task(
        naming=Naming(reads=_QDW, writes=SUFFIXES),
        read=read,
        pixels=lambda item: item[1].height * item[1].width,
        process=lambda items: [process(*item) for item in items],
        write=write_picture,
    )
    return run(task, inputs, output, overwrite=overwrite)


def info(*, inputs: list[Path]) -> int:
    """Print a line about each file."""
    jobs = find(inputs, _QDW)
    failures = [job.refusal for job in jobs if job.refusal]
    for path in (job.source for job in jobs if not job.refusal):
        try:
            summary = _summary(path.read_bytes())
        except (ValueError, OSError) as error:
            failures.append(describe(error, path))
        else:
            print(f"{path}: {summary}")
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
        f"bank {header.bank}",
        f"model {header.model}",
    ]
    return ", ".join(facts + ["colour profile"] * bool(header.icc_profile) + ["EXIF"] * bool(header.exif))
