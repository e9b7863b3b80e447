"""`DriftGPUCB` on the simulator's channels, on which its constants are chosen."""

from collections.abc import Iterator

import numpy as np

from botbeam.experiments.running.catalogue import build
from botbeam.experiments.running.runner import run
from botbeam.experiments.running.transmitter import Transmitter
from botbeam.optim.limits import Steering
from botbeam.policies import DriftGPUCB
from botbeam.radio import SCENARIOS, Environment

CHANNELS = ("abrupt", "slow", "walking", "driving", "street", "low-snr", "testbed", "sectors")
# Far from the seeds of the suite and of the paper's study.
_FIRST_SEED = 700_000
_SLOTS = 300


def link_of(number: int) -> tuple[DriftGPUCB, Environment]:
    """Numbers in a row go through the kinds of channel."""
    scenario = SCENARIOS[CHANNELS[number % len(CHANNELS)]]
    environment = scenario.environment(slots=_SLOTS, seed=_FIRST_SEED + number, device="cpu")
    policy = build(DriftGPUCB, environment, number)
    assert isinstance(policy, DriftGPUCB)
    return policy, environment


def slots_of(policy: DriftGPUCB, environment: Environment) -> Iterator[object]:
    return map(Transmitter(policy, environment).play, range(environment.num_slots))


def beam_score(number: int, steering: Steering) -> np.ndarray:
    """The useful signal, and the share of violations."""
    policy, environment = link_of(number)
    policy.optimizer.steering = steering
    summary = run(policy, environment).summary()
    return np.array([float(summary["useful"]), float(summary["violations"])])
