"""Acquisition functions for a reward under constraints."""

from botbeam.acquisition.compliant_ucb import CompliantUCB
from botbeam.acquisition.primal_dual import PrimalDualUCB

__all__ = ["CompliantUCB", "PrimalDualUCB"]
