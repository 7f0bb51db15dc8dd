from . import banks as banks
from . import nn as nn
from . import plot as plot
from .banks import FilterBank as FilterBank
from .banks import filter_bank as filter_bank
from .codec import DecodeError as DecodeError
from .codec import decode as decode
from .codec import encode as encode
from .codec import read_header as read_header
from .codec import register_pillow as register_pillow
from .denoising import Denoiser as Denoiser
from .denoising import NoiseModel as NoiseModel
from .denoising import denoise as denoise
from .denoising import estimate_noise as estimate_noise
from .denoising import estimate_sigma as estimate_sigma
from .priors import LearnedPrior as LearnedPrior
from .priors import WaveletPrior as WaveletPrior
from .transform import IQDWT as IQDWT
from .transform import QDWT as QDWT
from .transform import Coefficients as Coefficients
from .transform import clear_cache as clear_cache
from .transform import decompose as decompose
from .transform import hard_threshold as hard_threshold
from .transform import keep_largest as keep_largest
from .transform import reconstruct as reconstruct
from .transform import soft_threshold as soft_threshold

__version__: str
