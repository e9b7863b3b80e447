"""A BoTorch plugin for problems that drift and have limits, and a millimetre-wave beam tracker."""

from typing import TYPE_CHECKING

from botbeam._core.lazy import on_first_use

if TYPE_CHECKING:
    from botbeam.optim import DriftOptimizer
    from botbeam.policies import BeamTracker, DriftGPUCB, RestartGPUCB, Site
    from botbeam.radio import Codebook

__all__ = ["BeamTracker", "Codebook", "DriftGPUCB", "DriftOptimizer", "RestartGPUCB", "Site"]
__version__ = "0.5.0"

# Imported on first use, so that `botbeam --help` does not wait for torch.
_HOMES = {
    "BeamTracker": "policies",
    "Codebook": "radio",
    "DriftGPUCB": "policies",
    "DriftOptimizer": "optim",
    "RestartGPUCB": "policies",
    "Site": "policies",
}
__getattr__ = on_first_use(__name__, _HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
