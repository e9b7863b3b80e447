import os

import torch

from botbeam.models import (
    ExponentialWeights,
    NeverRestart,
    PeriodicRestart,
    RestartOnChange,
    SlidingWindow,
)

# For a process that checks every index. Its code is left unoptimised, which compiles far sooner.
CHECKED_INDICES = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0"}
MEMORIES = [
    NeverRestart(),
    PeriodicRestart(12),
    SlidingWindow(9),
    ExponentialWeights(0.9),
    RestartOnChange(),
]
PAPER = {
    "horizon": 100,
    "reward_bound": 3.0,
    "constraint_bound": 2.5,
    "slack": 0.4,
    "noise_std": 0.1,
}


def name_of(value):
    return getattr(value, "__name__", type(value).__name__)


def drive(policy, environment, slots, start=0, transform=lambda amplitudes: amplitudes):
    """Play `slots` slots through the public interface, and return the beams."""
    beams = []
    for slot in range(start, start + slots):
        beam = policy.ask()
        readings = transform(environment.measure(slot, beam))
        policy.tell(beam, readings[..., 0], readings[..., 1:])
        beams.append(beam)
    return beams if isinstance(beams[0], int) else torch.stack(beams, 1).tolist()


def assert_close(actual, expected, tolerance):
    actual, expected = (torch.as_tensor(x, dtype=torch.float64).cpu() for x in (actual, expected))
    torch.testing.assert_close(actual.detach(), expected.detach(), atol=tolerance, rtol=0)


def exported(module, base):
    """The names in a module's `__all__` of the subclasses of `base`."""
    values = {name: getattr(module, name) for name in module.__all__}
    return [name for name, v in values.items() if isinstance(v, type) and issubclass(v, base)]
