"""Biorthogonal bases by the paper's Algorithm 1, step by step, with its appendices. `docs/paper.md` is the guide.

The designed filters m̃_j are the *duals*, and the filters m_j that are solved for are the *primals*. The two words say
where a filter came from, and are used in this package alone. What it does is `analysis` or `synthesis`, and the duals
do the analysis unless you choose otherwise. All filters are arrays on the `numpy.fft.fft2` grid.
"""

from qdwt.banks.biorthogonal.algorithm import algorithm_1, rescale
from qdwt.banks.biorthogonal.design import Biorthogonal
from qdwt.banks.biorthogonal.hexagonal import hexagonal_filters
from qdwt.banks.biorthogonal.inputs import phase_conditions, shearlet_amplitudes, tensor_lowpass, with_phases
from qdwt.banks.biorthogonal.joint import JointLowpass, joint_lowpass
from qdwt.banks.biorthogonal.lowpass import null_lowpass, regular_lowpass, smoothest_dual_lowpass
from qdwt.banks.biorthogonal.primal import dual_frame, primal_filters
from qdwt.banks.biorthogonal.ranks import RankReport, check_ranks

__all__ = [
    "Biorthogonal",
    "JointLowpass",
    "RankReport",
    "algorithm_1",
    "check_ranks",
    "dual_frame",
    "hexagonal_filters",
    "joint_lowpass",
    "null_lowpass",
    "phase_conditions",
    "primal_filters",
    "regular_lowpass",
    "rescale",
    "shearlet_amplitudes",
    "smoothest_dual_lowpass",
    "tensor_lowpass",
    "with_phases",
]
