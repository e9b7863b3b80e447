"""Arrays, codebooks, the channel simulator and the environments made from them."""

from botbeam.radio.arrays import AntennaArray
from botbeam.radio.codebook import Codebook
from botbeam.radio.environment import Environment
from botbeam.radio.hardware import Hardware
from botbeam.radio.noise import GaussianNoise, ReceiverNoise
from botbeam.radio.protocols import Probing, Reporting, Sounding
from botbeam.radio.scenarios import SCENARIOS, Scenario
from botbeam.radio.simulator import Scene

__all__ = [
    "SCENARIOS",
    "AntennaArray",
    "Codebook",
    "Environment",
    "GaussianNoise",
    "Hardware",
    "Probing",
    "ReceiverNoise",
    "Reporting",
    "Scenario",
    "Scene",
    "Sounding",
]
