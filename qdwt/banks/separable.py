"""The classical wavelets: one lowpass and one highpass filter, applied along each axis in turn."""

import math
import re
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from qdwt.banks.bank import FilterBank
from qdwt.banks.compact import CompactDesign
from qdwt.banks.design import Design
from qdwt.banks.geometry import SEPARABLE_ANGLES, Shape

MAX_TAPS = 256  # PyWavelets' longest has 102

_NAME = re.compile(r"haar|dmey|(db|sym|coif)\d+|(bior|rbio)\d\.\d")
_HAAR = math.sqrt(0.5) * np.array([[1.0, 1.0], [1.0, -1.0]])


@dataclass(frozen=True, eq=False, repr=False)
class Separable(CompactDesign):
    """A wavelet of PyWavelets. Its subbands are `cH`, `cV` and `cD`: the highpass down, across, and on both axes.

    Args:
        analysis: the lowpass and the highpass taps (2, n), as a correlation takes them: `dec_lo` and `dec_hi` reversed.
        synthesis: those whose adjoint is the inverse: `rec_lo` and `rec_hi`.
    """

    analysis: np.ndarray
    synthesis: np.ndarray

    directions, angles = 3, SEPARABLE_ANGLES

    def __post_init__(self) -> None:
        for side in "analysis", "synthesis":
            taps = np.array(getattr(self, side))
            is_pair = taps.ndim == 2 and len(taps) == 2 and taps.shape == np.shape(self.analysis)
            if not is_pair or taps.shape[1] not in range(2, MAX_TAPS + 1, 2):
                raise ValueError(f"a wavelet needs four filters of one even length up to {MAX_TAPS}, got {taps.shape}")
            if taps.dtype.kind not in "fiu" or not np.isfinite(taps).all() or not taps.any(1).all():
                raise ValueError(f"a wavelet's taps must be real, finite and not all zero, got {taps}")
            taps = taps.astype(np.float64) + 0.0  # -0.0 becomes 0.0
            taps.flags.writeable = False
            object.__setattr__(self, side, taps)

    @property
    def taps(self) -> np.ndarray:
        return self.analysis

    @property
    def dual_taps(self) -> np.ndarray:
        return self.analysis if self._key[0] == self._key[1] else self.synthesis

    @cached_property
    def centre(self) -> float:
        """The centroid of the lowpass filter's energy."""
        return float(centroids(self.taps)[0])

    @cached_property
    def is_haar(self) -> bool:
        return all(m.shape == (2, 2) and abs(m - _HAAR).max() < 1e-15 for m in (self.analysis, self.synthesis))

    def spectra(self, shape: Shape, side: str) -> np.ndarray:
        """The four filters of one side on the `numpy.fft.fft2` grid, each centred, and scaled as a bank's."""
        taps = getattr(self, side) / math.sqrt(2)
        offsets = np.arange(taps.shape[1]) - centroids(taps).round()[:, None]
        waves = (np.exp(-2j * np.pi * offsets[..., None] * np.fft.fftfreq(n)) for n in shape)
        rows, columns = ((taps[..., None] * wave).sum(1) for wave in waves)
        return (rows[None, :, :, None] * columns[:, None, None, :]).reshape(4, *shape)

    def build(self, shape: Shape) -> FilterBank:
        raise ValueError(
            "a FilterBank has six or twelve directions, and a separable wavelet has three subbands; give the layer "
            "or the plot that wavelet itself, or ask for the bank of a directional one, such as 'compact'"
        )

    @cached_property
    def _key(self) -> tuple[bytes, bytes]:
        return self.analysis.tobytes(), self.synthesis.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Separable) and other._key == self._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return Separable, (self.analysis, self.synthesis)

    def __repr__(self) -> str:
        return f"Separable(<{self.taps.shape[1]} taps>)"


def centroids(taps: np.ndarray) -> np.ndarray:
    """The index on which the energy of each filter (K, n) is centred."""
    energies = (taps / abs(taps).max(1, keepdims=True)) ** 2
    return energies @ np.arange(taps.shape[1]) / energies.sum(1)


def named(name: str) -> Separable | None:
    """The discrete wavelet that PyWavelets knows by this name, if there is one."""
    return _named(name) if _NAME.fullmatch(name) else None


def from_pywavelets(wavelet: Any) -> Any:
    """A `pywt.Wavelet` as its name, if that gives the same taps, or else as a design. Anything else stays as it is."""
    if isinstance(wavelet, (str, Design, FilterBank)) or not hasattr(wavelet, "filter_bank"):
        return wavelet
    design, name = _of(wavelet.filter_bank), getattr(wavelet, "name", "")
    return name if isinstance(name, str) and named(name) == design else design


@cache
def _named(name: str) -> Separable | None:
    if name == "haar":
        return Separable(_HAAR, _HAAR)
    import pywt

    return _of(pywt.Wavelet(name).filter_bank) if name in pywt.wavelist(kind="discrete") else None


def _of(filter_bank: Any) -> Separable:
    filters = np.array(filter_bank)
    return Separable(filters[:2, ::-1], filters[2:])
