"""Ax generation strategies, for any drifting problem or for beams. Import this before loading a
saved one."""

import lazy_loader

try:
    import ax as _ax  # noqa: F401
except ModuleNotFoundError as error:
    raise ImportError("botbeam.ax needs Ax; install botbeam with its 'ax' extra") from error

from botbeam.ax import storage as _storage
from botbeam.ax.beams import storage as _beam_storage
from botbeam.ax.drift import storage as _drift_storage
from botbeam.ax.modular import input_constructors as _input_constructors

# Those for beams bring in the tracker and Numba, which `drift_strategy` does not need.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_input_constructors.register()
_storage.register_receipt()
_beam_storage.register_node()
_drift_storage.register_node()
