"""Ax generation strategies, for any drifting problem or for beams. Import this before loading a
saved one."""

from typing import TYPE_CHECKING

try:
    import ax as _ax  # noqa: F401
except ModuleNotFoundError as error:
    raise ImportError("botbeam.ax needs Ax; install botbeam with its 'ax' extra") from error

from botbeam._core.lazy import on_first_use
from botbeam.ax import storage as _storage
from botbeam.ax.beams import storage as _beam_storage
from botbeam.ax.drift import storage as _drift_storage
from botbeam.ax.drift.strategy import best_parameters, drift_strategy
from botbeam.ax.modular import input_constructors as _input_constructors

if TYPE_CHECKING:
    from botbeam.ax.beams.strategy import allow, best_beam, generation_strategy, predict

__all__ = [
    "allow",
    "best_beam",
    "best_parameters",
    "drift_strategy",
    "generation_strategy",
    "predict",
]

# They bring in the tracker and Numba, which `drift_strategy` does not need.
_FOR_BEAMS = ("allow", "best_beam", "generation_strategy", "predict")
__getattr__ = on_first_use(__name__, dict.fromkeys(_FOR_BEAMS, "beams.strategy"))


def __dir__() -> list[str]:
    return __all__


_input_constructors.register()
_storage.register_receipt()
_beam_storage.register_node()
_drift_storage.register_node()
