"""What a file may claim. A claim over a limit is refused before any memory or time is spent on it."""

MAX_PIXELS = 200_000_000
MAX_PLANES = 1_000_000
MAX_METADATA = 1 << 28  # bytes, for one plane
MAX_TAGS = 4096  # in one TIFF directory
_CHANNELS_PER_IMAGE = 8


class LimitError(ValueError):
    """A file is over a limit. Unlike damaged metadata, that is never passed over."""


def check_size(height: int, width: int, max_pixels: int, *, channels: int = 1) -> None:
    """Refuse an image by the size in its header. Every eight channels count as an image of their own."""
    images = -(-channels // _CHANNELS_PER_IMAGE)
    if height * width * images > max_pixels:
        size = f"{width}x{height} pixels" + f" in {channels} channels" * (images > 1)
        raise LimitError(f"{size} is over the limit of {max_pixels:,}; --max-pixels raises it")
    if height * width * channels == 0:
        raise ValueError(f"the image is empty: {width}x{height} pixels")


def check_planes(count: int) -> None:
    if count > MAX_PLANES:
        raise LimitError(f"it has more than the limit of {MAX_PLANES:,} pages or planes; split it into several files")


def check_metadata(size: int) -> None:
    if size > MAX_METADATA:
        raise LimitError(f"its metadata is over the limit of {MAX_METADATA >> 20} MB; save the image without it")
