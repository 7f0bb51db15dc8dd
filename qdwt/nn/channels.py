"""One real level as channels: each channel's lowpass, and then its subbands.

An engine that writes to any strides puts them straight into place. That saves a copy, which takes as long as Haar's
transform does.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

from qdwt._torch.layout import empty
from qdwt._torch.private import fixed, is_functionalising
from qdwt._torch.tracing import is_recording
from qdwt.nn.block import has_channels_last
from qdwt.transform import QDWT
from qdwt.transform.call import Place
from qdwt.transform.compact.call import CompactCall
from qdwt.transform.routes import eager
from qdwt.transform.settings import Side, Size

_QUICKLY_SHUFFLED = 4  # parts of a channel; with seven, `channel_shuffle` is slower than `cat`


def analyse(layer: QDWT, x: Tensor, dims: int) -> Tensor:
    """From (..., C, *sides) to (..., PC, *halved sides)."""
    if _is_direct(layer, x, dims):
        return eager.analyse(x, _as_channels(layer, tuple(x.shape[2:]), "analysis"), [])[0]
    low, (bands,) = layer(x)
    return _joined(low, bands, dims, has_channels_last(x, dims))


def synthesise(layer: QDWT, y: Tensor, size: Size) -> Tensor:
    """The inverse of `analyse`."""
    if _is_direct(layer, y, len(size)):
        return eager.synthesise([y], _as_channels(layer, size, "synthesis"))
    bands, low = _separated(y, 1 + layer.directions[0], len(size))
    return layer.inverse((low, [bands]), size=size)


def _is_direct(layer: QDWT, x: Tensor, dims: int) -> bool:
    """Whether this is an eager call of fixed taps, on a batch that the engines take as it is."""
    if is_recording() or is_functionalising() or type(layer) is not QDWT:
        return False
    return layer.is_compact and not layer._settings.learnable and x.ndim == dims + 2 and not x.is_complex()


def _as_channels(layer: QDWT, size: Size, side: Side) -> Any:
    return _AsChannels(CompactCall(layer._settings, size, side, None), 1 + layer.directions[0])


class _AsChannels:
    """A call whose only part is the channels. The eager route takes it for any other, and gives it its derivatives."""

    def __init__(self, call: CompactCall, count: int) -> None:
        self.call, self.count, self.dims = call, count, len(call.size)

    def analyse(self, x: Tensor, _: Sequence[bool], place: Place) -> list[Tensor]:
        call, channels_last = self.call, has_channels_last(x, self.dims)
        engine = call.engine_for(place)
        analyse_into = getattr(call.ENGINES[engine], "analyse_into", None)
        if analyse_into is None or (channels_last and self.count != _QUICKLY_SHUFFLED):
            bands, low = call.analyse(x, [False], place)
            return [_joined(low, bands, self.dims, channels_last)]
        shape = x.shape[0], self.count * x.shape[1], *call.settings.shapes(call.size)[0]
        y = empty(shape, x, x.dtype, channels_last)
        parts = self._by_subband(y) if channels_last else _separated(y, self.count, self.dims)
        analyse_into(parts, x, call.filters(engine, x), call.geometry)
        return [F.channel_shuffle(y, self.count) if channels_last else y]

    def synthesise(self, parts: Sequence[Tensor], place: Place) -> Tensor:
        (y,) = parts
        if place == "cpu" and self.dims == 2 and has_channels_last(y):
            return self.call.synthesise(self._by_subband(F.channel_shuffle(y, y.shape[1] // self.count)), place)
        return self.call.synthesise(_separated(y, self.count, self.dims), place)

    def _by_subband(self, y: Tensor) -> list[Tensor]:
        """`_separated`, if each subband's channels lie side by side, as the kernels' vectors need them to."""
        parts = y.unflatten(1, (self.count, -1)).transpose(1, 2)
        return [parts[:, :, 1:], parts[:, :, 0]]


def _joined(low: Tensor, bands: Tensor, dims: int, channels_last: bool) -> Tensor:
    parts, axis = [low.unsqueeze(-dims - 1), bands], -dims - 1
    channels = low.shape[axis] * (1 + fixed(bands.shape)[axis])
    if not channels_last:
        return torch.cat(parts, axis).reshape(*low.shape[:axis], channels, *low.shape[-dims:])
    joined = torch.cat([part.permute(0, *range(3, dims + 3), 1, 2) for part in parts], -1)  # saves two transpositions
    return joined.reshape(*joined.shape[:-2], channels).permute(0, dims + 1, *range(1, dims + 1))


def _separated(y: Tensor, count: int, dims: int) -> list[Tensor]:
    """Views of the subbands and the lowpass."""
    axis = -dims - 1
    parts = y.reshape(*y.shape[:axis], fixed(y.shape)[axis] // count, count, *y.shape[-dims:])
    low, bands = parts.split([1, count - 1], axis)  # the gradient of slices would be padded and added
    return [bands, low.squeeze(axis)]
