"""BoTorch models: kernels, GPs and the rules by which they forget, and the tracker's beliefs."""

from typing import TYPE_CHECKING

from botbeam._core.lazy import on_first_use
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

# It brings in the tracker and Numba, which a BoTorch loop does not need.
__getattr__ = on_first_use(__name__, {"ChannelModel": "channel_model"})


def __dir__() -> list[str]:
    return __all__
