"""Acquisition functions for a reward under constraints."""

from botbeam.acquisition.primal_dual import PrimalDualUCB

__all__ = ["PrimalDualUCB"]
