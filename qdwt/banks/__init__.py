"""Filter banks, in numpy: the designs, and the paper's conditions to check any bank with."""

from qdwt.banks.bank import FilterBank
from qdwt.banks.biorthogonal import Biorthogonal
from qdwt.banks.cascade import cascade
from qdwt.banks.catalog import filter_bank
from qdwt.banks.compact import Compact, CompactComplex
from qdwt.banks.complex_frame import ComplexFrame
from qdwt.banks.conditions import frame_bounds, identity_summation, lowpass_condition, realness, shift_cancellation
from qdwt.banks.design import Design
from qdwt.banks.frame import Frame
from qdwt.banks.geometry import boundaries, region
from qdwt.banks.learned import Learned
from qdwt.banks.orthonormal import Orthonormal
from qdwt.banks.shannon import Shannon

__all__ = [
    "Biorthogonal",
    "Compact",
    "CompactComplex",
    "ComplexFrame",
    "Design",
    "FilterBank",
    "Frame",
    "Learned",
    "Orthonormal",
    "Shannon",
    "boundaries",
    "cascade",
    "filter_bank",
    "frame_bounds",
    "identity_summation",
    "lowpass_condition",
    "realness",
    "region",
    "shift_cancellation",
]
