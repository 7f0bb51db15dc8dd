"""What the routes know of a wavelet: a `Call`, and the `Engine`s that can run it. Each family implements both."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, Protocol

import torch
from torch import Tensor

from qdwt._torch.private import constant, has_plain_memory, is_watched
from qdwt._torch.tracing import is_onnx_export
from qdwt.transform.settings import Scheme, Settings, Side

VARIABLE = "QDWT_ENGINE"  # "plain" turns the C++ and Triton kernels off

#: What may run a call: torch's own operators, those that ONNX has too, C++, or a device's kernels.
Place = Literal["plain", "onnx", "cpu", "gpu"]


class Engine(Protocol):
    """A module that does a family's arithmetic. It sees only real wavelets: a complex subband is a pair of real ones.

    It pads, widens and splits its input as it needs, and has no autograd: the routes derive that from the adjoint.
    """

    def prepare(self, filters: Tensor, context: Any, /) -> Tensor:
        """One level's filters in the form that this engine reads. The family says what the `context` is."""

    def analyse(self, x: Tensor, filters: Sequence[Tensor], geometry: Any, paired: Sequence[bool], /) -> list[Tensor]:
        """Each level's subbands, finest first, and then the lowpass. Paired subbands are complex, and half as many."""

    def synthesise(self, parts: Sequence[Tensor], filters: Sequence[Tensor], geometry: Any, /) -> Tensor:
        """The adjoint of `analyse`. With the filters and the geometry of the side "synthesis", it is the inverse."""


class Call(ABC):
    """One side of a transform, for real images of one size, in any number. A learnable layer's has its `weights`."""

    #: The subclasses by their `FAMILY`, for a compiled graph to name.
    families: ClassVar[dict[str, type["Call"]]] = {}

    FAMILY: ClassVar[str]
    SCHEME: ClassVar[Callable[..., Scheme]]
    ENGINES: ClassVar[Mapping[str, Engine]]

    def __init_subclass__(cls) -> None:
        Call.families[cls.FAMILY] = cls

    def __init__(self, settings: Settings, size: tuple[int, ...], side: Side, weights: Tensor | None) -> None:
        self.settings, self.size, self.side, self.weights = settings, size, side, weights
        self.geometry = settings.geometry(size, side)

    def analyse(self, x: Tensor, paired: Sequence[bool], place: Place) -> list[Tensor]:
        """`Engine.analyse`, on the engine for this place."""
        engine = self.engine_for(place)
        return self.ENGINES[engine].analyse(x, self.filters(engine, x), self.geometry, paired)

    def synthesise(self, parts: Sequence[Tensor], place: Place) -> Tensor:
        """The adjoint of `analyse`."""
        engine = self.engine_for(place)
        return self.ENGINES[engine].synthesise(parts, self.filters(engine, parts[-1]), self.geometry)

    @abstractmethod
    def engine_for(self, place: Place) -> str:
        """The key in `ENGINES` of the fastest one that can run this call there."""

    @abstractmethod
    def filters(self, engine: str, like: Tensor) -> Sequence[Tensor]:
        """Each level's filters as `engine` reads them, for real images with the dtype and device of `like`."""

    # An engine takes a batch. Below, `like` is what the user gave: the images, or the lowpass.

    @abstractmethod
    def is_batch(self, like: Tensor) -> bool:
        """Whether the engines take such tensors as they are."""

    @abstractmethod
    def to_batches(self, tensors: Sequence[Tensor], like: Tensor) -> Sequence[Tensor]:
        """The tensors as every route takes them, with the batch as their first dimension."""

    @abstractmethod
    def from_batches(self, tensors: Sequence[Tensor], like: Tensor) -> list[Tensor]:
        """The reverse of `to_batches`."""

    def is_channels_last(self, batch: Tensor) -> bool:
        """Whether the results for this batch have their channels last in memory. Otherwise they are contiguous."""
        return False

    # Learning.

    @abstractmethod
    def stages(self, like: Tensor) -> list[tuple[Any, list[Tensor]]]:
        """The levels in runs whose gradient is found at once: each one's geometry, and what the weights make for it."""

    @abstractmethod
    def prepare_learnt(self, engine: str, learnt: Sequence[Tensor]) -> list[Tensor]:
        """`filters`, for one stage."""

    @abstractmethod
    def gradients(self, x: Tensor, parts: Sequence[Tensor], learnt: Sequence[Tensor], geometry: Any) -> list[Tensor]:
        """The gradient of ⟨parts, one stage of x⟩ with respect to each of its learnt tensors."""

    @abstractmethod
    def noise_energies(self) -> list[Tensor]:
        """For each level, the mean square that unit white noise gives each real subband, away from any padding."""


@constant
def place_on(device: torch.device) -> Place:
    """The place for ordinary tensors on `device`."""
    wish = os.environ.get(VARIABLE)
    if wish in ("plain", "portable"):  # the second is an older word for the first
        return "plain"
    if wish and wish != "auto":
        raise ValueError(f"{VARIABLE} must be 'plain' or 'auto', got {wish!r}")
    return "cpu" if device.type == "cpu" else "gpu"


def place_for(tensors: Sequence[Tensor]) -> Place:
    """The place for a call on these tensors. A kernel needs memory to read, and C++ is hidden from any mode."""
    place = place_on(tensors[0].device)
    can_run = are_ordinary(tensors) if place == "cpu" else all(map(is_plain, tensors))
    return place if can_run and tensors[-1].numel() else "plain"


def place_in_graph() -> Place:
    """The place for an export, or anything else that must see each step as a standard operator."""
    return "onnx" if is_onnx_export() else "plain"


def are_ordinary(tensors: Sequence[Tensor]) -> bool:
    """Whether these are plain tensors in main memory, with no mode watching what is done to them."""
    for tensor in tensors:
        if not (tensor.is_cpu and is_plain(tensor)):
            return False
    return not is_watched()


def is_plain(tensor: Tensor) -> bool:
    """Whether a kernel can read this tensor. A subclass knows torch's own operators at most."""
    return type(tensor) is Tensor and has_plain_memory(tensor)
