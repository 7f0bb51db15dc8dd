"""The shift-invariant transform for ONNX. A coarser level filters each plane of the image as a small image."""

from collections.abc import Sequence

import torch
from torch import Tensor

from qdwt._torch.dtypes import pair, unpair
from qdwt._torch.private import fixed
from qdwt.transform.fourier.geometry import Padding, pad, unpad
from qdwt.transform.fourier.onnx.waves import convolve, correlate, to_images, to_responses, to_spectra
from qdwt.transform.fourier.plain import undecimated

WHOLE = (1, 1)  # the steps of a plane that is the whole image


def prepare(filters: Tensor, width: int) -> Tensor:
    """The spectra of the lowpass and then the bands that an impulse gives."""
    one = torch.ones(1, 1, 1, dtype=filters.real.dtype)
    impulse = torch.nn.functional.pad(one, (0, width - 1, 0, 2 * filters.shape[2] - 1))
    bands, low = undecimated.descend(impulse, [undecimated.prepare(filters, width)], [False])
    return to_responses(torch.cat([low[:, None], bands], 1), WHOLE)


def analyse(x: Tensor, filters: Sequence[Tensor], padding: Padding, paired: Sequence[bool]) -> list[Tensor]:
    x, parts = pad(x, padding)[:, None], []
    for depth, (responses, is_paired) in enumerate(zip(filters, paired, strict=True)):
        planes = _apart(x, 1 << depth)
        spectra = convolve(responses, to_spectra(planes, WHOLE))
        y = _together(to_images(spectra, WHOLE, *fixed(planes.shape[2:])), 1 << depth)
        x, bands = y[:, :1], y[:, 1:]
        parts.append(pair(bands) if is_paired else bands)
    return [*parts, x.squeeze(1)]


def synthesise(parts: Sequence[Tensor], filters: Sequence[Tensor], padding: Padding) -> Tensor:
    x = parts[-1][:, None]
    for depth in reversed(range(len(filters))):
        planes = _apart(torch.cat([x, unpair(parts[depth])], 1), 1 << depth)
        spectra = correlate(filters[depth], to_spectra(planes, WHOLE))
        x = _together(to_images(spectra, WHOLE, *fixed(planes.shape[2:])), 1 << depth)
    return unpad(x.squeeze(1), padding)


def _apart(x: Tensor, step: int) -> Tensor:
    """The planes of (B, K, H, W) as a batch, (B · step², K, H / step, W / step)."""
    count, height, width = fixed(x.shape[1:])
    planes = x.reshape(-1, count, height // step, step, width // step, step).permute(0, 3, 5, 1, 2, 4)
    return planes.reshape(-1, count, height // step, width // step)


def _together(planes: Tensor, step: int) -> Tensor:
    """The reverse of `_apart`."""
    count, height, width = fixed(planes.shape[1:])
    x = planes.reshape(-1, step, step, count, height, width).permute(0, 3, 4, 1, 5, 2)
    return x.reshape(-1, count, height * step, width * step)
