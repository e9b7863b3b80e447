"""Levels over a wide band, where paths of different lengths add in power and do not fade."""

import math

import torch
from torch import Tensor

from botbeam._core.checks import check_size
from botbeam.radio.arrays import AntennaArray
from botbeam.radio.interpolated import Interpolated
from botbeam.radio.simulator import Scene


def wideband_amplitudes(
    scene: Scene, weights: Tensor, slots: int, slot_seconds: float, seed: int
) -> Interpolated:
    """`[links, slots, users, beams]`, through each link's `weights [links, beams, antennas]`.

    With no fading a level moves only as the geometry does. So the scene keeps its own, longer
    slots, and the power is interpolated between them.
    """
    steps = math.ceil(slots * slot_seconds / scene.slot_s) + 2
    links, beams, _ = weights.shape
    numbers = links * (1 + scene.victims) * max(steps * beams, slots)
    check_size("all levels", numbers, "use fewer slots or a smaller batch_size")
    clock = torch.arange(slots, dtype=torch.float64, device=weights.device)
    clock = clock * (slot_seconds / scene.slot_s)
    power = clock.new_zeros(links, steps, 1 + scene.victims, beams)
    for part, kinds in scene._paths(steps, seed, links, weights.device, AntennaArray(1)):
        for leaving, arriving in kinds:
            gains = (leaving @ weights[:, None, None].mT).abs().square()
            power[:, part] += (arriving.abs().square().mT @ gains)[..., 0, :]
    return Interpolated(power, clock)
