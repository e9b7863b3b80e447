"""BoTorch models: kernels, GPs and the rules by which they forget, and the tracker's beliefs."""

import lazy_loader

from botbeam.models.data_manager import DataManager
from botbeam.models.exact_gp import BeamGP
from botbeam.models.kernels import BeamKernel
from botbeam.models.memory import (
    ExponentialWeights,
    Memory,
    NeverRestart,
    PeriodicRestart,
    RestartOnChange,
    SlidingWindow,
)

__all__ = [
    "BeamGP",
    "BeamKernel",
    "ChannelModel",
    "DataManager",
    "ExponentialWeights",
    "Memory",
    "NeverRestart",
    "PeriodicRestart",
    "RestartOnChange",
    "SlidingWindow",
]

# It brings in the tracker and Numba, which a BoTorch loop does not need.
__getattr__ = lazy_loader.attach("botbeam", [], {"policies.channel_model": ["ChannelModel"]})[0]


def __dir__() -> list[str]:
    return __all__
