"""Running policies against environments, judging them, and plotting the results."""

import lazy_loader

# `botbeam inspect` needs a module in here, but no BoTorch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
