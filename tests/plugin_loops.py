"""The plugin's loops on a small problem, for one trial or a batch, on any device."""

import torch

from botbeam.acquisition import BudgetedUCB, PrimalDualUCB
from botbeam.models import DataManager, PeriodicRestart


class Loop:
    """The reward peaks at 1. The constraint is `x − limit`, and jumps by `jump` in round 6."""

    def __init__(self, limit, jump=0.0, q=1, memory=PeriodicRestart(8), **settings):  # noqa: B008
        self.limit = limit[..., None, None]
        self.jump = torch.as_tensor(jump).to(limit)[..., None, None]
        self.batch = {"batch_size": len(limit)} if limit.ndim else {}
        self.choices = (
            torch.linspace(0.013, 1, 21, device="cpu").double().pow(1.1).to(limit)[:, None]
        )
        self.q = q
        if memory is not None and not {"bounds", "factory"} & set(settings):
            settings = {"dim": 1, "noise_variance": 1e-3} | settings
        self.data = DataManager(memory, **self.batch, **settings)
        first = self.choices[[1, 9, 16]].expand(*limit.shape, -1, -1)
        self.data.add(first, self.measure(first))
        self.acqf = self.acquisition()

    def measure(self, X):
        excess = X - self.limit + self.jump * (self.data.slot >= 6)
        return torch.cat([2 * X - X**2, excess], -1)

    def candidates(self):
        self.acqf.model = self.data.model()
        shared = self.choices.view(-1, *[1] * self.limit.ndim)
        chosen = []
        for _ in range(self.q):
            self.acqf.set_X_pending(torch.cat(chosen, -2) if chosen else None)
            with torch.no_grad():
                best = self.acqf(shared).argmax(0, keepdim=True)
            chosen.append(self.choices[best].movedim(0, -2))
        self.acqf.set_X_pending(None)
        return torch.cat(chosen, -2)

    def play(self, rounds):
        """The points `[..., rounds · q, 1]`."""
        return torch.cat([self.round() for _ in range(rounds)], -2)

    def record(self, X):
        Y = self.measure(X)
        self.data.add(X, Y)
        self.data.advance()
        return Y


class DualLoop(Loop):
    def acquisition(self):
        return PrimalDualUCB(self.data.model(), 1.0, 0.1, dual_step=1.0, **self.batch)

    def round(self):
        X = self.candidates()
        self.acqf.update_dual(X)
        self.record(X)
        return X


class ReadingsLoop(DualLoop):
    def round(self):
        X = self.candidates()
        self.acqf.follow_readings(self.record(X), self.data.spread)
        return X


class BudgetLoop(Loop):
    def acquisition(self):
        return BudgetedUCB(self.data.model(), [0.0], budget=0.2, burst=3, **self.batch)

    def round(self):
        X = self.acqf.commit(self.candidates())
        self.acqf.update(X, self.record(X))
        return X


class LateLoop(BudgetLoop):
    """Outcomes reach the bucket a round late."""

    late = None

    def round(self):
        X = self.acqf.commit(self.candidates())
        if self.late:
            self.acqf.update(*self.late)
        self.late = X, self.record(X)
        return X
