"""The chunks of a PNG that hold no pixels."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from qdwt.images import limits
from qdwt.images.density import METRES_PER_INCH
from qdwt.images.exif import PREFIX
from qdwt.images.limits import LimitError
from qdwt.images.palette import Palette
from qdwt.images.picture import Picture, dropped_notes, frame_notes
from qdwt.images.png.chunks import body_of, chunk, read_chunks

FORMAT, CALIBRATION = "PNG", "calibration"
_BACKGROUND, _SIGNIFICANT_BITS = "background colour", "significant bits"
_INFLATE_STEP = 1 << 24
_XMP_KEYWORD = b"XML:com.adobe.xmp"
_RAW_PROFILES = {b"Raw profile type exif": "exif", b"Raw profile type APP1": "exif", b"Raw profile type xmp": "xmp"}
_ICC_SIGNATURE = slice(36, 40), b"acsp"
_CHUNK_COST = 256  # counted against the limit on metadata, which so bounds the number of chunks as well
_SPENT_CHUNKS = (b"acTL", b"fcTL", b"fdAT", b"iDOT")  # further frames, and Apple's index of the old pixels
_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
_COPIED_CHUNKS = {
    **dict.fromkeys([b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI"], "colour space chunks"),
    **dict.fromkeys([*_TEXT_CHUNKS, b"tIME"], "text"),
    **dict.fromkeys([b"sCAL", b"pCAL", b"oFFs"], CALIBRATION),
    b"pHYs": "pixel aspect ratio",
    b"sPLT": "suggested palette",
    b"bKGD": _BACKGROUND,
    b"sBIT": _SIGNIFICANT_BITS,
}
_NAMES = {b"iCCP": "colour profile", b"eXIf": "EXIF data"}


class Metadata:
    """Gathers the chunks that hold no pixels, within the limit on metadata."""

    def __init__(self) -> None:
        self._fields: dict[str, Any] = {}
        self._copied: dict[str, list[bytes]] = {}
        self._dropped: dict[str, None] = {}
        self._size = self._further_frames = 0

    def add(self, kind: bytes, body: bytes | None, *, after_pixels: bool = False) -> None:
        """Take a chunk, whose body is None if its checksum is wrong."""
        if kind in _SPENT_CHUNKS:
            self._further_frames += kind == b"fcTL" and after_pixels
            return
        self._count(_CHUNK_COST + len(body or b""))
        name = _NAMES.get(kind) or f"{kind.decode() if kind.isalpha() else 'unnamed'} chunk"
        try:
            if body is None or not kind.isalpha():
                raise ValueError
            if not self._read(kind, body) and not self._copy(kind, body, name):
                self._dropped[f"the {name}"] = None
        except LimitError:
            raise
        except (ValueError, IndexError, struct.error, zlib.error):
            self._dropped[f"the {name}, which is damaged"] = None

    def drop(self, names: list[str]) -> None:
        self._dropped |= dict.fromkeys(names)

    def adapt(self, pixels: np.ndarray, bits: int, palette: Palette | None) -> None:
        """Restate the two chunks that depend on the file's colour type for its `pixels` (H, W, C) as they were read."""
        colours, has_alpha = (1 if pixels.shape[2] < 3 else 3), pixels.shape[2] % 2 == 0
        if chunks := self._copied.pop(_SIGNIFICANT_BITS, None):
            body = body_of(chunks[0])
            alpha = (body[colours:] if not palette else b"") or bytes([8 * pixels.itemsize])
            self._copied[_SIGNIFICANT_BITS] = [chunk(b"sBIT", body[:colours] + alpha * has_alpha)]
        if (palette or bits < 8) and (chunks := self._copied.pop(_BACKGROUND, None)):
            table, index = _colours(bits, palette), int.from_bytes(body_of(chunks[0]))
            if index < len(table):
                self._copied[_BACKGROUND] = [chunk(b"bKGD", table[index].tobytes())]
            else:
                self.drop([f"the {_BACKGROUND}, which is damaged"])

    def fields(self) -> dict[str, Any]:
        notes = frame_notes(1 + self._further_frames) + dropped_notes(list(self._dropped)[:16])
        place, signature = _ICC_SIGNATURE
        if (profile := self._fields.get("icc_profile")) and profile[place] != signature:
            notes += ("its colour profile is damaged",)
        return self._fields | {"notes": notes, "extras": {FORMAT: self._copied}}

    def _read(self, kind: bytes, body: bytes) -> bool:
        """Fill the field that a chunk stands for, if there is one."""
        keyword, _, rest = body.partition(b"\0")
        if kind == b"iCCP":
            self._fields["icc_profile"] = self._inflate(rest[1:])
        elif kind == b"eXIf":
            self._fields["exif"] = body.removeprefix(PREFIX)
        elif kind in _TEXT_CHUNKS and keyword == _XMP_KEYWORD:
            self._fields["xmp"] = self._text(kind, rest)
        elif kind in _TEXT_CHUNKS and keyword in _RAW_PROFILES:  # ImageMagick's: a name, a length and hex digits
            block = bytes.fromhex(self._text(kind, rest).split(maxsplit=2)[2].decode())
            if keyword.endswith(b"APP1") and not block.startswith(PREFIX):
                return False
            self._fields.setdefault(_RAW_PROFILES[keyword], block.removeprefix(PREFIX))
        elif kind == b"pHYs" and body.endswith(b"\1"):
            self._fields["dpi"] = tuple(dots * METRES_PER_INCH for dots in struct.unpack_from(">II", body))
        else:
            return False
        return True

    def _copy(self, kind: bytes, body: bytes, name: str) -> bool:
        """Keep a chunk that does not depend on the pixels. An unknown one says so by its first and last letters."""
        safe = kind in _COPIED_CHUNKS or kind[::3].islower()
        if safe:
            self._copied.setdefault(_COPIED_CHUNKS.get(kind, name), []).append(chunk(kind, body))
        return safe

    def _text(self, kind: bytes, rest: bytes) -> bytes:
        """The text in what follows the keyword of a text chunk."""
        if kind == b"iTXt":  # a flag, a method, a language and a translated keyword come first
            text = rest[2:].split(b"\0", 2)[2]
            return self._inflate(text) if rest[0] else text
        return self._inflate(rest[1:]) if kind == b"zTXt" else rest

    def _inflate(self, data: bytes) -> bytes:
        inflater, pieces = zlib.decompressobj(), []
        while not inflater.eof:
            piece = inflater.decompress(data, _INFLATE_STEP)
            data = inflater.unconsumed_tail
            if not piece and not inflater.eof:
                raise ValueError("the stream is incomplete")
            self._count(len(piece))
            pieces.append(piece)
        return b"".join(pieces)

    def _count(self, size: int) -> None:
        self._size += size
        limits.check_metadata(self._size)


def sort_chunks(data: bytes) -> dict[str, list[bytes]]:
    """Sort a run of whole chunks, which must all be of the kinds that are copied."""
    metadata = Metadata()
    for kind, body, intact in read_chunks(io.BytesIO(data + chunk(b"IEND", b""))):
        metadata.add(kind, body if intact else None)
    copied = metadata.fields()["extras"][FORMAT]
    if sum(len(whole) for chunks in copied.values() for whole in chunks) != len(data):
        raise ValueError("its PNG chunks are damaged")
    return copied


def chunks_before_pixels(picture: Picture, bits: int) -> Iterator[bytes]:
    """All that lies between the header and the pixels, in a file of this depth."""
    if picture.icc_profile:
        yield chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.icc_profile))
    if picture.cicp:
        yield chunk(b"cICP", bytes([*picture.cicp, 0, 1]))  # RGB, at full range
    if picture.exif:
        yield chunk(b"eXIf", picture.exif)
    if picture.xmp:
        yield chunk(b"iTXt", _XMP_KEYWORD + bytes(5) + picture.xmp)
    if picture.dpi:
        yield chunk(b"pHYs", struct.pack(">IIB", *(round(dots / METRES_PER_INCH) for dots in picture.dpi), 1))
    copied, palette = dict(picture.extras.get(FORMAT, {})), picture.palette
    background = copied.pop(_BACKGROUND, [])
    if palette and _SIGNIFICANT_BITS in copied:  # of a palette, always those of red, green and blue
        rgb = 3 * body_of(copied[_SIGNIFICANT_BITS][0])[: picture.channels]
        copied[_SIGNIFICANT_BITS] = [chunk(b"sBIT", rgb[:3])]
    for chunks in copied.values():
        yield from chunks
    if palette:
        yield chunk(b"PLTE", palette.eight_bits()[:, :3].tobytes())
    if palette and palette.has_alpha:
        yield chunk(b"tRNS", palette.eight_bits()[:, 3].tobytes().rstrip(b"\xff") or b"\xff")
    if background and (palette or bits < 8):
        colours = [colour.tobytes() for colour in _colours(bits, palette)]
        if (colour := body_of(background[0])) in colours:
            yield chunk(b"bKGD", colours.index(colour).to_bytes(1 if palette else 2))
    else:
        yield from background


def _colours(bits: int, palette: Palette | None) -> np.ndarray:
    """What each index of a palette, or each grey of under 8 bits, is as the background of an 8-bit file."""
    if palette is None:
        return np.linspace(0, 255, 2**bits).astype(">u2")[:, None]
    return palette.table()[:, : -1 if palette.has_alpha else None].astype(">u2")
