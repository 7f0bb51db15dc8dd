"""Every command and flag. Each command names the function that gets its options as keywords."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path

from qdwt import __version__
from qdwt.images import MAX_PIXELS

_WAVELETS = "frame (default), complex, complex12, compact, compact-complex, shannon, orthonormal, biorthogonal or tuned"
_SEPARABLE = "a discrete wavelet of PyWavelets, such as haar, db2 or bior4.4"


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    top = argparse.ArgumentParser(
        prog="qdwt", description="Directional wavelets: look at, denoise and compress images.", allow_abbrev=False
    )
    top.add_argument("--version", action="version", version=f"qdwt {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, function: str, summary: str) -> argparse.ArgumentParser:
        description = f"{summary[0].upper()}{summary[1:]}."
        added = commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
        added.set_defaults(command=f"qdwt.cli.{function}")
        return added

    _demo(command("demo", "demo:demo", "show what qdwt does, on one photo"))
    _denoise(command("denoise", "denoise:denoise", "remove noise from images"))
    _compress(command("compress", "codec:compress", "turn images into .qdw files"))
    _decompress(command("decompress", "codec:decompress", "turn .qdw files into images"))
    _inputs(command("info", "codec:info", "describe .qdw files without decoding them"), ".qdw files")
    _show(command("show", "show:show", "draw the wavelet coefficients of images"))
    _bank(command("bank", "bank:bank", "check a filter bank for perfect reconstruction, and save and draw it"))
    command("doctor", "doctor:run", "check this installation, and report which CPU and GPU code it uses")
    return top


def _demo(command: argparse.ArgumentParser) -> None:
    command.add_argument("image", nargs="?", type=Path, metavar="IMAGE", help="your photo (default: a bundled one)")
    command.add_argument(
        "-o", "--output", type=Path, default=Path("demo"), metavar="DIR", help="folder for the pictures (default: demo)"
    )
    _max_pixels(command)


def _denoise(command: argparse.ArgumentParser) -> None:
    _files(command, "images")
    noise = command.add_mutually_exclusive_group()
    noise.add_argument(
        "--sigma",
        type=_number(float, 0),
        metavar="S",
        help="standard deviation of white noise: on a scale of 0 to 255 for unsigned samples of up to 16 bits, and in "
        "the file's own units for FITS, NIfTI, MRC and float, signed and wider samples (default: blind denoising, "
        "which estimates each image's noise)",
    )
    noise.add_argument("--noise", type=Path, metavar="FILE", help="apply this saved noise model to every input")
    noise.add_argument(
        "--save-noise", type=Path, metavar="FILE", help="estimate one noise model from all inputs, save it and apply it"
    )
    command.add_argument(
        "--strength",
        type=_number(float, 0),
        default=1.0,
        metavar="S",
        help="below 1 keeps more grain and above 1 less; 0 changes nothing (default: 1)",
    )
    command.add_argument(
        "--colour-strength",
        type=_number(float, 0),
        metavar="S",
        help="the strength for the colour of RGB images; --strength is then that for their brightness",
    )
    command.add_argument(
        "--separate-channels",
        action=argparse.BooleanOptionalAction,
        help="denoise three channels separately, as for stains, or together as RGB (default: decide from each image)",
    )
    command.add_argument(
        "--bayer",
        action=argparse.BooleanOptionalAction,
        help="take grey images for raw Bayer frames, and denoise their four planes apart (default: decide from each)",
    )
    command.add_argument(
        "--extensions",
        nargs="+",
        action="extend",
        default=[],
        metavar="E",
        help="the images of a FITS file to denoise, by name, pattern or number, such as SCI 'N*' 2-5 (default: the "
        "primary image and those named SCI)",
    )
    command.add_argument(
        "--across-planes",
        action="store_true",
        default=argparse.SUPPRESS,
        help="denoise each plane of a z-stack or time series, or each band of a page, with the help of its neighbours",
    )
    command.add_argument(
        "--method",
        choices=("learned", "shrinkage"),
        default="learned",
        help="a small neural network, or wavelet shrinkage, which assumes white noise (default: learned)",
    )
    command.add_argument("--weights", type=Path, metavar="FILE", help="your own weights for the learned method")
    command.add_argument("--device", metavar="D", help="cpu, cuda, cuda:1, ... (default: cuda if there is one)")


def _compress(command: argparse.ArgumentParser) -> None:
    _files(command, "images")
    target = command.add_mutually_exclusive_group()
    target.add_argument(
        "--quality", type=_number(float, 0, 100), metavar="Q", help="0 (smallest) to 100 (best; default: 75)"
    )
    target.add_argument("--bpp", type=_number(float, 0), metavar="B", help="at most B bits per pixel in each file")
    target.add_argument("--psnr", type=_number(float, 0), metavar="P", help="a PSNR of at least P dB")
    target.add_argument(
        "--lossless",
        action="store_true",
        default=argparse.SUPPRESS,
        help="keep every sample and all metadata, or refuse the file",
    )
    command.add_argument(
        "--tune",
        choices=("psnr", "perceptual"),
        default=argparse.SUPPRESS,
        help="optimise for the least squared error, or for visual quality (default: psnr)",
    )


def _decompress(command: argparse.ArgumentParser) -> None:
    _files(command, ".qdw files")
    command.add_argument(
        "--reduce", type=_number(int, 0), default=0, metavar="K", help="decode a preview at 1/2^K of the size"
    )
    command.add_argument(
        "--format",
        choices=("png", "tif", "jpg", "webp", "avif", "bmp"),
        default=argparse.SUPPRESS,
        metavar="F",
        help="the format of the files in an output folder: %(choices)s (default: png)",
    )


def _show(command: argparse.ArgumentParser) -> None:
    _files(command, "images")
    command.add_argument("--levels", type=_number(int, 1, 8), default=3, metavar="L", help="1 to 8 scales (default: 3)")
    command.add_argument("--wavelet", default="frame", metavar="NAME", help=f"{_WAVELETS}; or {_SEPARABLE}")
    command.add_argument(
        "--mode",
        choices=("periodic", "symmetric", "zero"),
        default=argparse.SUPPRESS,
        help="how the image continues beyond its borders: repeated, mirrored or as zeros (default: periodic)",
    )


def _bank(command: argparse.ArgumentParser) -> None:
    command.add_argument("wavelet", nargs="?", default="frame", metavar="WAVELET", help=f"{_WAVELETS}; or a saved .npz")
    command.add_argument(
        "--size", type=_number(int, 1), nargs=2, metavar=("H", "W"), help="the image size (default: 256 256)"
    )
    command.add_argument("-o", "--output", type=Path, metavar="DIR", help="folder for the bank and its picture")


def _inputs(command: argparse.ArgumentParser, kind: str) -> None:
    command.add_argument("inputs", nargs="+", type=Path, metavar="IN", help=f"{kind}, or folders to search for them")


def _files(command: argparse.ArgumentParser, kind: str) -> None:
    _inputs(command, kind)
    command.add_argument(
        "-o", "--output", required=True, metavar="OUT", help="a file for one input file, otherwise a folder"
    )
    command.add_argument("--overwrite", action="store_true", help="replace existing outputs instead of skipping them")
    command.add_argument(
        "--keep-dates",
        action="store_true",
        default=argparse.SUPPRESS,
        help="give each output the modification time of its input",
    )
    _max_pixels(command)


def _max_pixels(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--max-pixels",
        type=_number(int, 1),
        default=MAX_PIXELS,
        metavar="N",
        help=f"refuse larger images (default: {MAX_PIXELS}, which is {MAX_PIXELS // 10**6} megapixels)",
    )


def _number(kind: type[float], low: float, high: float = math.inf) -> Callable[[str], float]:
    def number(text: str) -> float:
        value = float(text)  # so that 3e8 is a whole number too
        if not (math.isfinite(value) and low <= value <= high and kind(value) == value):
            bounds = f"from {low} to {high}" if high < math.inf else f"of at least {low}"
            raise argparse.ArgumentTypeError(f"expected a {'whole ' * (kind is int)}number {bounds}, got {text}")
        return kind(value)

    return number
