"""Repeated passes through one simulated scene, as a base station would log them."""

import math
from dataclasses import replace

import numpy as np
from torch import Tensor

from botbeam.radio import Environment, Scenario

# Cars keep to their lane within so many metres, and to the usual speed within this factor.
_LANE_M = 0.7
_SPEEDS = 1.35
_LONGEST = 150


def passes_through(scenario: Scenario, seed: int, count: int, log: int = 0) -> list[Tensor]:
    """The target's true amplitudes `[sweeps, beams]`, on passes along the scenario's road.

    They go each way in turn. The scatterers, the walls and the hardware are those of `seed`, and
    each `log` has other lanes and speeds.
    """
    scene = scenario.scene
    assert scene is not None
    assert scene.starts_m is not None
    road_m, start_m, height_m = scene.starts_m[0]
    generator = np.random.default_rng([seed, log])
    passes = []
    for number in range(count):
        way = 1 if number % 2 else -1
        lane_m = float(np.clip(road_m + generator.uniform(-_LANE_M, _LANE_M), 8, 30))
        speed_mps = scene.speed_mps * _SPEEDS ** generator.uniform(-1, 1)
        passing = replace(
            scene,
            victims=0,
            speed_mps=speed_mps,
            starts_m=((lane_m, -way * abs(start_m), height_m),),
            headings_rad=(way * math.pi / 2,),
            blockage_share=0.0,
        )
        sweeps = int(np.clip(2 * abs(start_m) / (speed_mps * scene.slot_s), 8, _LONGEST))
        one = replace(scenario, scene=passing, slot_seconds=scene.slot_s)
        passes.append(one.environment(slots=sweeps, seed=seed, device="cpu").amplitudes()[:, 0])
    return passes


def logged_passes(scenario: Scenario, seed: int, count: int) -> list[Tensor]:
    """The same as the scenario's receiver would read them."""
    return [
        Environment(
            unit="amplitude", levels=levels[:, None], noise=scenario.noise, seed=seed + n
        ).readings()[:, 0]
        for n, levels in enumerate(passes_through(scenario, seed, count), 1)
    ]
