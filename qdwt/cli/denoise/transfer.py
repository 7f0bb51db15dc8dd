"""Samples to the device as floats, and back, so that the thread that drives the device never waits or converts.

A reader stages samples, the main thread uploads them and starts the download, and a writer collects the result. To a
GPU, integers of up to 16 bits travel as they are, and it converts and rounds them. All else is converted by the reader
and rounded by the writer, with `to_values` and `from_values`, which are the reference.

On CUDA all copies go through pinned memory, on the stream that computes, which orders them. torch does not hand out
a pinned block again before the copies from and to it have ended, and the writer waits for an event.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from qdwt.images import from_values, to_values
from qdwt.images.samples import DITHER_RANGE, DITHER_STEPS, dither_phase, is_missing, white_of

Collect = Callable[[], np.ndarray]
_TURN = 2**32  # the dither's phases are fractions of it: float32 would lose them along a row


class Staged(NamedTuple):
    """Samples (H, W, C), and on the host either the same integers or their values (C, H, W)."""

    samples: np.ndarray
    missing: float | None
    tensor: Tensor
    phase: float


class Transfer:
    def __init__(self, device: torch.device) -> None:
        self.device = device

    def rounds(self) -> bool:
        """Whether the device converts. A CPU is better off doing that in the readers and the writers."""
        return self.device.type != "cpu"

    def stage(self, samples: np.ndarray, missing: float | None) -> Staged:
        if self.rounds() and samples.dtype.kind in "ui" and samples.itemsize <= 2 and missing is None:
            host = samples.view(np.int16) if samples.dtype == np.uint16 else samples  # few operators take uint16
        else:
            host = to_values(samples, missing)
        if self.device.type == "cuda":
            tensor = self._pinned(host.shape, getattr(torch, host.dtype.name))
            np.copyto(tensor.numpy(), host)
        else:
            tensor = torch.from_numpy(np.require(host, requirements=["C", "W"]))
        return Staged(samples, missing, tensor, dither_phase(samples))

    def upload(self, batch: Sequence[Staged]) -> Tensor:
        """The values (B, C, H, W) of samples of one shape and type."""
        tensors = [staged.tensor.to(self.device, non_blocking=self.device.type == "cuda") for staged in batch]
        x = tensors[0][None] if len(tensors) == 1 else torch.stack(tensors)
        return x if x.is_floating_point() else _as_values(x, batch[0].samples.dtype)

    def download(self, values: Tensor, batch: Sequence[Staged]) -> list[Collect]:
        """For each image, a function that waits for it and returns its samples. This overwrites `values`."""
        if batch[0].tensor.is_floating_point():
            images, finite = self._to_host(values), None
        else:
            finite = self._to_host(values.isfinite().flatten(1).all(1))
            images = self._to_host(_as_samples(values, batch))
        event = None
        if self.device.type == "cuda":
            event = torch.cuda.Event(blocking=True)  # a writer that waits then sleeps
            event.record(torch.cuda.current_stream(self.device))

        def collect(index: int, source: np.ndarray, missing: float | None) -> np.ndarray:
            if event is not None:
                event.synchronize()
            image = images[index]
            if not (_is_finite(image, source, missing) if finite is None else finite[index]):
                raise ValueError(
                    "the result is not finite; if extreme values mark missing pixels, replace them with NaN"
                )
            return from_values(image, source, missing) if finite is None else image.view(source.dtype)

        return [partial(collect, index, staged.samples, staged.missing) for index, staged in enumerate(batch)]

    def _to_host(self, x: Tensor) -> np.ndarray:
        """On CUDA the array has its contents only after the event."""
        if self.device.type != "cuda":
            return x.cpu().numpy()
        return self._pinned(x.shape, x.dtype).copy_(x.contiguous(), non_blocking=True).numpy()

    def _pinned(self, shape: Sequence[int], dtype: torch.dtype) -> Tensor:
        with torch.cuda.device(self.device):  # or each rank's readers would start a context on the first GPU
            return torch.empty(shape, dtype=dtype, device="cpu", pin_memory=True)


def _is_finite(values: np.ndarray, source: np.ndarray, missing: float | None) -> bool:
    finite = np.isfinite(values)
    return bool(finite.all() or (finite | np.moveaxis(is_missing(source, missing), -1, 0)).all())


def _as_values(samples: Tensor, dtype: np.dtype) -> Tensor:
    """`to_values` of a batch (B, H, W, C)."""
    samples = samples.int().bitwise_and_(0xFFFF) if dtype == np.uint16 else samples
    return samples.movedim(-1, 1).to(torch.float32, memory_format=torch.contiguous_format).div_(white_of(dtype))


def _as_samples(values: Tensor, batch: Sequence[Staged]) -> Tensor:
    """`from_values` of a batch, in the type in which its samples came."""
    dtype, (height, width) = batch[0].samples.dtype, values.shape[-2:]
    down, across = (
        torch.arange(length, device=values.device) * round(step * _TURN)
        for length, step in zip((height, width), DITHER_STEPS, strict=True)
    )
    rows = (down % _TURN).float() / _TURN
    columns = (torch.stack([across + round(staged.phase * _TURN) for staged in batch]) % _TURN).float() / _TURN
    dither = (rows[:, None] + columns[:, None, None]).frac_().sub_(0.5).mul_(DITHER_RANGE)
    limits = np.iinfo(dtype)
    levels = values.mul_(white_of(dtype)).add_(dither).round_().clamp_(limits.min, limits.max).movedim(1, -1)
    levels = levels.int() if dtype == np.uint16 else levels  # from which int16 takes the low bits
    return levels.to(batch[0].tensor.dtype, memory_format=torch.contiguous_format)
