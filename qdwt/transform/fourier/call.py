"""The filters that one call needs, for whichever engine comes to run it."""

from collections.abc import Hashable, Sequence
from typing import cast

import torch
from torch import Tensor

from qdwt._torch.cache import cached, clear
from qdwt._torch.private import constant
from qdwt._torch.tracing import is_onnx_export
from qdwt.banks.geometry import Shape
from qdwt.transform.checks import check_weights
from qdwt.transform.compact import cpu as convolution_cpu
from qdwt.transform.engines import ENGINES
from qdwt.transform.fourier import cpu
from qdwt.transform.fourier.geometry import Padding
from qdwt.transform.fourier.plan import Plan, Start, build_plan, build_start, prepare_side
from qdwt.transform.fourier.projection import project
from qdwt.transform.settings import Settings, Side, Wavelet


def clear_cache() -> None:
    """Free the filters that the layers have computed for the image sizes seen so far, and the C++ scratch memory.

    Filters that a captured CUDA or XPU graph reads are kept.

    >>> clear_cache()
    """
    clear()
    cpu.release()
    convolution_cpu.release()


class Filters:
    """One side of a transform, for images of one size. A learnable layer's depend on its `kernels`."""

    def __init__(self, settings: Settings, size: Shape, side: Side, kernels: Tensor | None) -> None:
        self.settings, self.size, self.side, self.kernels = settings, size, side, kernels
        self.shape = settings.padded(size)
        #: The analysis adds it, and the adjoint takes it back. The inverse only crops, which is the adjoint of zeros.
        self.padding = Padding(size, self.shape, settings.mode != "zero" and side != "synthesis")

    def for_engine(self, engine: str, like: Tensor) -> list[Tensor]:
        """Each level's filters as `engine` reads them, for real images with the dtype and device of `like`."""
        if self.kernels is not None:
            return self.arrange_learnt(engine, self.learnt(like))
        settings, has_bands = self.settings, self.side != "lowpass"
        plan = _plan(engine, self.shape, settings.decimate, has_bands, like.dtype, like.device, *settings.wavelets)
        return list(plan.synthesis if self.side == "synthesis" else plan.analysis)

    def learnt(self, like: Tensor) -> list[Tensor]:
        """Each level's filters on the orbits, as the kernels make them now. They are their own synthesis filters."""
        assert self.kernels is not None
        if is_onnx_export():
            raise ValueError(
                "ONNX cannot hold a learnable layer's projection, which is complex; export its filters of the moment, "
                "as qdwt.QDWT(layer.levels, layer.freeze(), mode=layer.mode, decimate=layer.decimate)"
            )
        check_weights(self.kernels, like)
        start = _start(self.shape, like.dtype, like.device, self.settings.wavelets[0])
        finest = project(start, self.kernels.to(like.dtype))
        finest = finest[:1] if self.side == "lowpass" else finest
        return [finest[..., :: 1 << depth, :: 1 << depth] for depth in range(len(self.settings.wavelets))]

    def arrange_learnt(self, engine: str, levels: Sequence[Tensor]) -> list[Tensor]:
        """`for_engine`, from the result of `learnt`."""
        decimate, width = self.settings.decimate, self.shape[1]
        return [prepare_side(engine, self.side, decimate, m, width >> depth) for depth, m in enumerate(levels)]


@constant
def _plan(
    engine: str,
    shape: Shape,
    decimate: bool,
    has_bands: bool,
    dtype: torch.dtype,
    device: torch.device,
    *wavelets: Wavelet,
) -> Plan:
    def build() -> Plan:
        return build_plan(engine, wavelets, shape, decimate, has_bands, dtype, device)

    # Engines that prepare alike share their plans.
    return cached((ENGINES[engine].prepare, shape, has_bands, dtype, *map(_identity, wavelets)), device, build)


@constant
def _start(shape: Shape, dtype: torch.dtype, device: torch.device, wavelet: Wavelet) -> Start:
    return cached((shape, dtype, _identity(wavelet)), device, lambda: build_start(wavelet, shape, dtype, device))


def _identity(wavelet: Wavelet) -> Hashable:
    """A design that cannot be hashed may change, so it is known by what it prints."""
    key = wavelet if type(wavelet).__hash__ is not None else (type(wavelet), repr(wavelet))
    return cast(Hashable, key)
