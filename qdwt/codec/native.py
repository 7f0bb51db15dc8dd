"""The optional C++ extension (kernel/): the context model with its range coder, the clean-up, and the last rounding.

It writes and reads the same bytes as entropy.py, and the rest differs from the plain code by float32's rounding.
"""

import sys
from collections.abc import Mapping
from functools import cache

import numpy as np
import torch

from qdwt._native import Extension
from qdwt.codec.colour import ColourSpace
from qdwt.codec.container import DecodeError
from qdwt.codec.context import AFTER, AROUND, BEFORE, KERNEL_ONE, LevelContext
from qdwt.codec.model import SUMMARY, WEIGHT_ONE, IntegerNetwork, Model
from qdwt.codec.rangecoder import LOST, Coder, words

extension = Extension("qdwt.codec._kernel")
_kernel = extension.module

INSTRUCTION_SETS = tuple(extension.variants) if sys.byteorder == "little" else ()  # fastest first
instruction_set = next(iter(INSTRUCTION_SETS), None)  # the one in use; None for no kernel

_LANES = 8  # outputs that an integer layer makes at a time
_CHANNELS = 16  # a convolution's outputs are padded to a multiple of this

# Winograd's G for the points 0, ±1, ±2 and infinity. _native/winograd.h has the other two matrices.
_WINOGRAD = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24


class NativeCoder(Coder):
    """A reader of `stream`, or without one a writer."""

    def __init__(self, stream: bytes | None = None) -> None:
        self._writing = stream is None
        self._stream = _kernel.new_writer() if stream is None else _kernel.new_reader(words(stream))

    def colour(self, model: Model, level: LevelContext, colour: int, values: np.ndarray) -> None:
        """Code the flags and the planes of one colour, and fill in `level`."""
        family = [_arrays(member) for member in (level, level.parent, level.parent and level.parent.parent)]
        source = np.ascontiguousarray(values, np.int32) if self._writing else None
        job = _kernel_model(model), tuple(family), colour, source
        _check(_kernel.code_colour(*_machine(), self._stream, *job))

    def number(self, number: int, width: int) -> int:
        """As for any coder, with fewer steps. `width` is at most 16."""
        return int(self._bits(np.array([number], np.int32), np.array([width], np.int32))[0])

    def finish(self) -> bytes:
        return _kernel.finish(self._stream)

    def _symbols(self, symbols: np.ndarray, shares: np.ndarray) -> np.ndarray:
        edges = np.zeros((len(shares), shares.shape[1] + 1), np.uint32)
        edges[:, 1:] = np.cumsum(shares + 1, 1)
        _check(_kernel.code_symbols(self._stream, symbols, edges))
        return symbols

    def _bits(self, numbers: np.ndarray, widths: np.ndarray) -> np.ndarray:
        _check(_kernel.code_bits(self._stream, numbers, widths))
        return numbers


def finer_low(level: LevelContext, kernel: np.ndarray) -> np.ndarray:
    """`level.finer_low`. The kernel takes the levels whose numbers fit 16 bits, as most large ones do."""
    if instruction_set:
        colours, (h, w) = len(level.low), level.grid
        image = np.empty((colours, 4 * h, 4 * w), np.int64)
        if _kernel.finer_low(*_machine(), packed_synthesis(kernel), (colours, h, w), level.low, level.values, image):
            return image
    return level.finer_low(kernel)


def to_pixels(
    space: ColourSpace, colours: np.ndarray, step: float, dtype: np.dtype, limits: tuple[int, int]
) -> np.ndarray:
    """`space.to_pixels`."""
    if not instruction_set:
        return space.to_pixels(colours, step, dtype, limits)
    matrix, origin = space.affine(len(colours), dtype)
    arrays = (np.ascontiguousarray(array, np.float32) for array in (colours, step * matrix, origin))
    pixels = np.empty((*colours.shape[1:], len(colours)), dtype)
    _kernel.to_pixels(*_machine(), colours.shape, *arrays, limits, pixels.itemsize, pixels)
    return pixels


def estimate_error(colours: np.ndarray, layers: list[np.ndarray]) -> np.ndarray:
    """`cleanup.estimate_error`, with the result of `packed_cleanup`."""
    error = np.empty(colours.shape, np.float32)
    if colours.dtype != np.float32 or colours.strides[2] != colours.itemsize:  # a crop of the canvas needs no copy
        colours = np.ascontiguousarray(colours, np.float32)
    steps = tuple(stride // colours.itemsize for stride in colours.strides[:2])
    _kernel.estimate_error(*_machine(), layers, colours.shape, colours.ctypes.data, steps, error)
    return error


def packed_cleanup(weights: Mapping[str, np.ndarray], variant: str) -> list[np.ndarray]:
    """Each layer's weights as (panels, points, inputs, a panel's outputs), and its biases, in order of use."""
    layers, panel = [], 2 * extension.variants[variant] // np.dtype(np.float32).itemsize
    for name in ("head", "down", "block0.0", "block0.1", "block1.0", "block1.1", "up", "merge", "tail"):
        weight, bias = weights[f"{name}.weight"].T.swapaxes(0, 1), weights[f"{name}.bias"]  # (y, x, inputs, outputs)
        if name == "up":  # its outputs are (channel, row, column), and the kernel makes one row at a time
            inputs, bias = weight.shape[2], bias.reshape(-1, 4).T
            weight = weight.reshape(inputs, -1, 2, 2).transpose(0, 2, 3, 1).reshape(inputs, -1)
        elif name == "down":  # the kernel takes two pixels side by side as one
            weight = weight.reshape(-1, weight.shape[3])
        else:
            weight = np.einsum("ay,bx,yxio->abio", _WINOGRAD, _WINOGRAD, _padded(weight, _CHANNELS))
            bias = _padded(bias, _CHANNELS)
        weight = np.moveaxis(weight.reshape(*weight.shape[:-1], -1, panel), -2, 0)
        layers += [np.ascontiguousarray(weight, np.float32), np.ascontiguousarray(bias, np.float32)]
    return layers


def packed_synthesis(kernel: np.ndarray) -> tuple[np.ndarray, ...]:
    """The kernel of `finer_low`, as a dense layer that rounds."""
    return tuple(_packed_layer(kernel.reshape(len(kernel), -1), np.full(len(kernel), KERNEL_ONE // 2)))


def packed_model(model: Model) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Each layer's weights and biases in order of use, the powers, and the tails' weights."""
    layers = []
    for flags, summary, planes in zip(model.flags, model.summaries, model.planes, strict=True):
        for network in (*flags, summary):
            layers += _packed_network(network, np.arange(network.inputs))
        for network in planes:
            layers += _packed_network(network, _neighbours_beside_sizes(network.inputs))
    return layers, model.powers, np.ascontiguousarray(model.tails.T)


@cache
def _kernel_model(model: Model) -> object:
    return _kernel.new_model(*packed_model(model))


def _packed_network(network: IntegerNetwork, order: np.ndarray) -> list[np.ndarray]:
    """The first layer takes its inputs in `order`."""
    layers = []
    for number, (weight, bias) in enumerate(network.layers):
        layers += _packed_layer(WEIGHT_ONE * (weight if number else weight[:, order]), WEIGHT_ONE * bias)
    return layers


def _packed_layer(weight: np.ndarray, bias: np.ndarray) -> list[np.ndarray]:
    """Integer weights (outputs, inputs) as (pairs of inputs, outputs, 2), and the biases."""
    pairs = _padded(weight.T, _LANES).reshape(weight.shape[1] // 2, 2, -1).swapaxes(1, 2)
    return [np.ascontiguousarray(pairs, np.int16), _padded(bias, _LANES).astype(np.int32)]


def _neighbours_beside_sizes(inputs: int) -> np.ndarray:
    """An order for a plane network's inputs in which a neighbour that is 0 is a whole pair to skip."""
    order = np.arange(inputs)
    for start in range(SUMMARY + BEFORE, inputs, AFTER + BEFORE):
        order[start : start + AFTER] = start + np.arange(AFTER).reshape(2, AROUND).T.ravel()
    return order


def _padded(array: np.ndarray, multiple: int) -> np.ndarray:
    if array.shape[-1] % multiple == 0:
        return array
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, -array.shape[-1] % multiple)])


def _arrays(level: LevelContext | None) -> tuple | None:
    if level is None:
        return None
    return level.number, level.grid, level.inside, level.low, level.values, level.companded, level.flags, level.energy


def _machine() -> tuple[str | None, int]:
    return instruction_set, torch.get_num_threads()


def _check(valid: bool) -> None:
    if not valid:
        raise DecodeError(LOST)
