"""A small problem in awkward units: a price from 200 to 700, and a load of at most 40."""

import torch

from botbeam import DriftOptimizer

BOUNDS = torch.tensor([[200.0], [700.0]], dtype=torch.float64)
CHOICES = torch.linspace(200, 700, 21, dtype=torch.float64)[:, None]
MODES = {
    "each": {},
    "average": {"limit": "average"},
    "budget": {"budget": 0.2, "burst": 2, "safe_action": [200.0]},
}


def measure(X):
    """The reward is highest at 700, and the load reaches 40 at 400."""
    u = (X[..., :1].double() - 200) / 500
    return torch.cat([9000 + 500 * (2 * u - u**2), 100 * u], -1)


def make(mode="each", **settings):
    space = {} if {"choices", "bounds"} & set(settings) else {"bounds": BOUNDS}
    return DriftOptimizer(**space | {"thresholds": [40.0]} | MODES[mode] | settings)


def play(optimizer, rounds, read=measure):
    """The first input of each round's point."""
    asked = []
    for _ in range(rounds):
        x = optimizer.ask()
        optimizer.tell(x, read(x))
        asked.append(x[..., 0, 0])
    return torch.stack(asked)


def informed(mode="each", **settings):
    optimizer = make(mode, **settings)
    X = CHOICES[::4].expand(*optimizer.thresholds.shape[:-1], -1, -1)
    optimizer.tell(X, measure(X))
    return optimizer
