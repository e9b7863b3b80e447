"""A BoTorch plugin for problems that drift and have limits, and a millimetre-wave beam tracker.

- The plugin is `models`, `acquisition` and `optim`, with `ax` for Ax.
- The paper's algorithm is `policies.paper`, and its simulator `radio`.
- The tracker is `tracking`, behind `policies.BeamTracker`, and `io` reads its logs.
"""

import lazy_loader

__version__ = "0.5.0"

# The stub lists the names. Each is imported on first use, so `--help` does not wait for torch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
