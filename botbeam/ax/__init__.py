"""Ax generation strategies, for any drifting problem or for beams. Import this before loading a
saved one."""

try:
    import ax as _ax  # noqa: F401
except ModuleNotFoundError as error:
    raise ImportError("botbeam.ax needs Ax; install botbeam with its 'ax' extra") from error

from botbeam.ax import input_constructors as _input_constructors
from botbeam.ax import storage as _storage
from botbeam.ax.drift import best_parameters, drift_strategy
from botbeam.ax.strategy import allow, best_beam, generation_strategy, predict

__all__ = [
    "allow",
    "best_beam",
    "best_parameters",
    "drift_strategy",
    "generation_strategy",
    "predict",
]

_input_constructors.register()
_storage.register()
