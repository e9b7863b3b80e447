"""Readers of recordings and codebooks."""

import lazy_loader

# The command line's help needs `ReadOptions`, but no torch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
