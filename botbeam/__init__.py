"""A BoTorch plugin for problems that drift and have limits, and a millimetre-wave beam tracker."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from botbeam.optim import DriftOptimizer
    from botbeam.policies import BeamTracker, RestartGPUCB, Site
    from botbeam.radio import Codebook

__all__ = ["BeamTracker", "Codebook", "DriftOptimizer", "RestartGPUCB", "Site"]
__version__ = "0.5.0"

# Imported on first use, so that `botbeam --help` does not wait for torch.
_HOMES = {
    "BeamTracker": "policies",
    "Codebook": "radio",
    "DriftOptimizer": "optim",
    "RestartGPUCB": "policies",
    "Site": "policies",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'botbeam' has no attribute {name!r}")
    return getattr(import_module(f"botbeam.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
