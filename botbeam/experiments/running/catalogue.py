"""Policies by name, each set up for an environment."""

from collections.abc import Callable
from functools import partial
from typing import Any

from botbeam.experiments.paper.constants import paper_constants
from botbeam.models.memory import NeverRestart
from botbeam.policies import (
    BeamTracker,
    DriftGPUCB,
    HillClimb,
    PeriodicSweep,
    Policy,
    RandomBeam,
    RestartGPUCB,
)
from botbeam.radio.environment import Environment
from botbeam.radio.noise import ReceiverNoise
from botbeam.radio.protocols import Probing

PolicyMaker = Callable[[Environment, int], Policy]


def build(kind: type[Policy], environment: Environment, seed: int, **settings: Any) -> Policy:
    """A policy with the environment's codebook, limits, batch, device and dtype.

    A tracker is also told the radio's clock, noise floor and budget, and what it reads.
    """
    shared = _shared(environment, seed)
    if issubclass(kind, BeamTracker):
        shared |= _facts(environment)
    return kind(environment.codebook, environment.thresholds, **shared | settings)


def _shared(environment: Environment, seed: int) -> dict[str, Any]:
    return {
        "unit": "amplitude",
        "seed": seed,
        "batch_size": environment.batch_size,
        "device": environment.device,
        "dtype": environment.dtype,
    }


def _facts(environment: Environment) -> dict[str, Any]:
    noise = environment.noise
    budget = environment.budget
    return {
        "slot_seconds": environment.slot_seconds,
        "switch_delay": environment.switch_delay,
        "switch_cost": environment.switch_cost,
        "noise_floor": 10 ** (noise.floor_db / 20) if isinstance(noise, ReceiverNoise) else None,
        "reads_data_beam": isinstance(environment.protocol, Probing),
    } | (budget.keywords() if budget else {})


def _algorithm_1(environment: Environment, seed: int, **settings: Any) -> Policy:
    constants = paper_constants(environment, each_link=True) | {"variation_budget": None}
    return build(RestartGPUCB, environment, seed, **constants, **settings)


def _practical(environment: Environment, seed: int) -> Policy:
    shared = _shared(environment, seed)
    return RestartGPUCB.practical(environment.codebook, environment.thresholds, **shared)


DRIFT = "drift-gp-ucb"
POLICIES: dict[str, PolicyMaker] = {
    "tracker": partial(build, BeamTracker),
    DRIFT: partial(build, DriftGPUCB),
    "restart-gp-ucb": _algorithm_1,
    "practical-gp-ucb": _practical,
    "ckb-ucb": partial(_algorithm_1, memory=NeverRestart()),
    "sweep": partial(build, PeriodicSweep),
    "hill-climb": partial(build, HillClimb),
    "random": partial(build, RandomBeam),
}
#: Those that play unless others are named. A slot of the one that is left out takes milliseconds.
FAST_POLICIES = tuple(name for name in POLICIES if name != DRIFT)
#: The name of a tracker that has a site, which each command gives it in its own way.
WITH_A_SITE = "tracker+site"
TWO_ALGORITHMS = (
    "restart-gp-ucb and practical-gp-ucb are one algorithm. The paper's constants are made for its "
    "proof, and keep it exploring for the whole run; the practical ones were searched for on the "
    "simulator."
)
