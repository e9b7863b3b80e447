"""The three ways to hold limits. Each keeps an acquisition function in step with the data."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from botbeam._core.bucket import TokenBucket
from botbeam._core.inference import outside_inference
from botbeam.acquisition import BudgetedUCB, CompliantUCB, PrimalDualUCB
from botbeam.acquisition.compliant_ucb import WARINESS_STEP
from botbeam.acquisition.pending import packed
from botbeam.models.drift.view import DriftModel
from botbeam.models.units import Ruler

# Beyond this many unread points, older ones no longer lessen σ.
_MOST_PENDING = 256
_DEFAULT_BURST = 10


class Steering(NamedTuple):
    """The acquisition functions' settings, for outputs that are standardised.

    `python -m botbeam.experiments.drifting steering` compares each with a lower and a higher value.
    """

    width: float = 1.0
    caution: float = 0.1
    limit_width: float = 0.3
    dual_step: float = 0.3
    wariness_step: float = WARINESS_STEP


class EachRound:
    """As well as it can, in each round. It holds no state but its acquisition function's."""

    #: Whether a violation is a fault, and not something to make up for later.
    avoids_violations = True

    def __init__(self, model: DriftModel, batch_size: int | None) -> None:
        self.acquisition: Any = CompliantUCB(model, batch_size=batch_size)

    def settings(self) -> dict[str, Any]:
        return {"limit": "each", "budget": None, "burst": None}

    def can_choose(self, ruler: Ruler) -> Tensor:
        """`[*trials]`: whether to use the acquisition function yet, rather than spread points out.

        Even one reading is a better guide to where limits hold than none.
        """
        return ruler.settled[..., 0] | ruler.summary[0, ..., 1:].isfinite().any(-1)

    def steer(self, model: DriftModel, steering: Steering) -> None:
        self.acquisition.model = model
        self.acquisition.width = steering.width
        self.acquisition.wariness_step = steering.wariness_step
        self.acquisition.caution = steering.caution * model.spread[..., 0]

    @outside_inference
    def set_pending(self, unread: Tensor, chosen: Tensor | None = None) -> None:
        """`chosen` are the points of this round so far, which are not yet committed."""
        pending = unread.clone() if chosen is None else torch.cat([unread, chosen], -2)
        self.acquisition.X_pending = pending[..., -_MOST_PENDING:, :] if pending.numel() else None

    def excess(self, mean: Tensor) -> Tensor:
        """How far over their limits the constraints count, for the outputs' means."""
        return mean[..., 1:] + self.acquisition.margin

    def forbids(self, X: Tensor) -> Tensor:
        """Which candidates `[b, *trials, d]` it cannot allow another acquisition function."""
        return torch.zeros_like(X[..., 0], dtype=torch.bool)

    def made_safe(self, X: Tensor) -> Tensor | None:
        """The safe actions for `X [..., d]`, if there is one."""
        return None

    def is_safe(self, X: Tensor) -> Tensor:
        return torch.zeros_like(X[..., 0], dtype=torch.bool)

    def commit(self, X: Tensor) -> Tensor:
        """The actions to take for the round's candidates."""
        return X

    def count(self, X: Tensor, Y: Tensor, asked: Tensor, ruler: Ruler) -> None:
        """Take in readings `Y [n, outputs]` that are no history, once the model has them.

        Args:
            X: Their points as they were asked for, where `asked [n]`.
        """
        if Y.shape[-1] > 1:
            excess = (Y - ruler.thresholds[..., None, :]).where(asked[..., None], torch.nan)
            self.acquisition.follow_readings(excess, self.acquisition.model.noise(), check=False)

    def recount(self, X: Tensor, Y: Tensor, former: Tensor, asked: Tensor, ruler: Ruler) -> None:
        """`count`, for readings that take the place of `former` ones, which may be NaN."""
        self.count(X, Y.where(former.isnan(), torch.nan), asked, ruler)

    def take_over(self, former: "EachRound") -> None:
        """Keep the promises that `former` made, on other inputs or outputs."""

    def state(self) -> dict[str, Tensor]:
        return self.acquisition.own_state()

    def restore(self, state: dict[str, Tensor]) -> None:
        self.acquisition.restore(self.acquisition.own_state() | state)


class OnAverage(EachRound):
    """On average, by a dual that follows the readings."""

    avoids_violations = False

    def __init__(self, model: DriftModel, batch_size: int | None) -> None:
        self.acquisition = PrimalDualUCB(model, dual_step=0.0, batch_size=batch_size)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"limit": "average"}

    def can_choose(self, ruler: Ruler) -> Tensor:
        return ruler.settled[..., 0]

    def steer(self, model: DriftModel, steering: Steering) -> None:
        self.acquisition.model = model
        self.acquisition.reward_width = steering.width
        self.acquisition.constraint_width = steering.limit_width
        self.acquisition.dual_step = steering.dual_step
        no_readings = model.spread[..., None, :][..., :0, :]
        self.acquisition.follow_readings(no_readings, model.spread, check=False)

    def excess(self, mean: Tensor) -> Tensor:
        return mean[..., 1:]

    def forbids(self, X: Tensor) -> Tensor:
        excess = self.excess(self.acquisition.model.marginals(X)[0])
        return ((excess > 0) & (self.acquisition.dual > 0)).any(-1)

    def count(self, X: Tensor, Y: Tensor, asked: Tensor, ruler: Ruler) -> None:
        spread = ruler.units.spread
        usual = (spread * ruler.settled)[..., 1:]
        excess = Y - ruler.thresholds[..., None, :]
        self.acquisition.follow_readings(excess, spread, usual=usual, check=False)

    def recount(self, X: Tensor, Y: Tensor, former: Tensor, asked: Tensor, ruler: Ruler) -> None:
        limits = ruler.thresholds[..., None, :]
        change = (Y - limits).nan_to_num() - (former - limits).nan_to_num()
        self.count(X, Y.where(former.isnan(), limits + change), asked, ruler)


class WithinBudget(EachRound):
    """In all but a share of rounds, by a bucket of tokens."""

    def __init__(
        self, model: DriftModel, batch_size: int | None, safe: Tensor, budget: Any, burst: Any
    ) -> None:
        burst = _DEFAULT_BURST if burst is None else burst
        self.acquisition = BudgetedUCB(
            model, safe, budget=budget, burst=burst, batch_size=batch_size
        )

    def settings(self) -> dict[str, Any]:
        terms = {"budget": self.acquisition.budget, "burst": self.acquisition.burst}
        return super().settings() | terms

    def can_choose(self, ruler: Ruler) -> Tensor:
        return torch.ones_like(ruler.settled[..., 0])

    def steer(self, model: DriftModel, steering: Steering) -> None:
        self.acquisition.model = model
        self.acquisition.width = steering.width

    @outside_inference
    def set_pending(self, unread: Tensor, chosen: Tensor | None = None) -> None:
        if chosen is None:
            self.acquisition.awaited = packed(self.acquisition.holding_tokens(unread))
        self.acquisition.X_pending = chosen if chosen is not None and chosen.numel() else None

    def excess(self, mean: Tensor) -> Tensor:
        return mean[..., 1:]

    def forbids(self, X: Tensor) -> Tensor:
        held = self.acquisition.awaited[..., 0].isfinite().sum(-1)
        return (self.acquisition.tokens - held < 1) & ~self.is_safe(X)

    def made_safe(self, X: Tensor) -> Tensor:
        return self.acquisition.made_safe(X)

    def is_safe(self, X: Tensor) -> Tensor:
        return self.acquisition.is_safe(X)

    def commit(self, X: Tensor) -> Tensor:
        self.acquisition.X_pending = None
        return self.acquisition.decide(X)

    def count(self, X: Tensor, Y: Tensor, asked: Tensor, ruler: Ruler) -> None:
        self.acquisition.charge(self.costs(X, Y, asked, ruler).sum(-1))

    def costs(self, X: Tensor, Y: Tensor, asked: Tensor, ruler: Ruler) -> Tensor:
        """`[n]`: which cost a token. A missing reading does only where one was held for it."""
        limits = ruler.thresholds[..., None, 1:]
        missing = Y[..., 1:].isnan().any(-1) & asked & ~self.is_safe(X)
        return (Y[..., 1:] > limits).any(-1) | missing

    def refund(self, age: float, other_ages: list[float]) -> None:
        """Take back a charge of `age` rounds ago, as far as the bucket still lacks its token."""
        bucket = TokenBucket(self.acquisition.budget, self.acquisition.burst)
        lacking = bucket.after_charges(other_ages) - bucket.after_charges([age, *other_ages])
        self.acquisition.charge(self.acquisition.tokens.new_tensor(-lacking))

    def take_over(self, former: EachRound) -> None:
        self.acquisition.tokens = former.acquisition.tokens
        self.acquisition.dual = former.acquisition.dual

    def state(self) -> dict[str, Tensor]:
        """The ledger has the awaited actions."""
        return {name: x for name, x in super().state().items() if name != "awaited"}


def check_limit(limit: Any, budget: Any, burst: Any, safe_action: Any) -> None:
    if limit not in ("each", "average"):
        raise ValueError(f'limit must be "each" or "average", got {limit!r}')
    if budget is None:
        if burst is not None or safe_action is not None:
            raise ValueError("burst and safe_action need a budget; give one, or leave them out")
    elif limit == "average":
        raise ValueError('give either a budget or limit="average", and not both')
    elif safe_action is None:
        raise ValueError("a budget needs a safe_action: a point that breaks no limit")
