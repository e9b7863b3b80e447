"""The plugin's parts, wired into one optimiser."""

from botbeam.optim.optimizer import DriftOptimizer

__all__ = ["DriftOptimizer"]
