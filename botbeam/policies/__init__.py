"""Ask/tell loops that choose one beam a slot."""

from botbeam.policies.base import Policy
from botbeam.policies.baselines import HillClimb, PeriodicSweep, RandomBeam
from botbeam.policies.drift_gp_ucb import DriftGPUCB
from botbeam.policies.paper.restart_gp_ucb import RestartGPUCB
from botbeam.policies.prediction import Prediction
from botbeam.policies.site import Site
from botbeam.policies.tracker import BeamTracker

__all__ = [
    "BeamTracker",
    "DriftGPUCB",
    "HillClimb",
    "PeriodicSweep",
    "Policy",
    "Prediction",
    "RandomBeam",
    "RestartGPUCB",
    "Site",
]
