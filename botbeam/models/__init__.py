"""BoTorch models: kernels, GPs and the rules by which they forget, and the tracker's beliefs."""

from typing import TYPE_CHECKING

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

if TYPE_CHECKING:
    from botbeam.models.channel_model import ChannelModel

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


def __getattr__(name: str) -> object:
    # It brings in the tracker and Numba, which a BoTorch loop does not need.
    if name != "ChannelModel":
        raise AttributeError(f"module 'botbeam.models' has no attribute {name!r}")
    from botbeam.models.channel_model import ChannelModel

    return ChannelModel


def __dir__() -> list[str]:
    return __all__
