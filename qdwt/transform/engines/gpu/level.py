"""The sizes of what one level reads and writes."""

from typing import NamedTuple

from torch import Tensor

from qdwt._torch.dtypes import COMPLEX


class Level(NamedTuple):
    batch: int
    height: int
    width: int
    members: int  # of an orbit: 4 on the dyadic lattice, 8 on the quincunx one
    bands: int  # real ones
    paired: bool  # whether the bands' spectra are the whole ones of complex bands, or the halves of real bands

    @classmethod
    def of(cls, spectrum: Tensor, filters: Tensor, width: int, paired: bool) -> "Level":
        """The level that `filters` make for images of this width. `spectrum` gives the batch."""
        count, members, rows, _ = filters.shape
        return cls(spectrum.shape[0], 2 * rows, width, members, count - 1, paired)

    @property
    def cosets(self) -> int:
        """How many frequencies of the lowpass an orbit holds."""
        return self.members // 4

    @property
    def band_width(self) -> int:
        return 2 * self.width // self.members

    @property
    def image_shape(self) -> tuple[int, ...]:
        return self.batch, self.height, self.width // 2 + 1

    @property
    def low_shape(self) -> tuple[int, ...]:
        return self.batch, self.height // 2, self.width // 4 + 1

    @property
    def bands_shape(self) -> tuple[int, ...]:
        if self.paired:
            return self.batch, self.bands // 2, self.height // 2, self.band_width
        return self.batch, self.bands, self.height // 2, self.band_width // 2 + 1

    @property
    def filters_shape(self) -> tuple[int, ...]:
        return 1 + self.bands, self.members, self.height // 2, self.band_width // 2 + 1

    def check(self, filters: Tensor, *spectra: tuple[Tensor, tuple[int, ...]]) -> None:
        """Raise unless the filters suit this level and each spectrum has its shape: the kernels take that on trust."""
        is_sound = self.members in (4, 8) and self.bands >= 0 and not (self.paired and self.bands % 2)
        if not (is_sound and all(side > 0 and side % (2 * self.cosets) == 0 for side in (self.height, self.width))):
            raise RuntimeError(f"there is no such level: {self}")
        if filters.dtype not in COMPLEX.values():
            raise RuntimeError(f"the filters must be complex64 or complex128, got {filters.dtype}")
        for x, shape in ((filters, self.filters_shape), *spectra):
            if x.shape != shape or x.dtype != filters.dtype or x.device != filters.device:
                raise RuntimeError(
                    f"{self} needs a {filters.dtype} tensor of shape {shape} on {filters.device}, "
                    f"got a {x.dtype} one of shape {tuple(x.shape)} on {x.device}"
                )
