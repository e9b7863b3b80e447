"""The three ways to hold limits. Each keeps an acquisition function in step with the data."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from botbeam.acquisition import BudgetedUCB, CompliantUCB, PrimalDualUCB
from botbeam.models import DataManager

# Beyond this many unread points, older ones no longer lessen σ.
_MOST_PENDING = 256


class Steering(NamedTuple):
    """The acquisition functions' settings, for outputs that are standardised.

    `python -m botbeam.experiments.drifting steering` compares each with a lower and a higher value.
    """

    width: float = 1.0
    caution: float = 0.1
    limit_width: float = 0.3
    dual_step: float = 0.3


class EachRound:
    """As well as it can, in each round."""

    steering = Steering()

    def __init__(self, data: DataManager) -> None:
        self.data = data
        self.acquisition: Any = CompliantUCB(data.model())

    def can_choose(self) -> bool:
        """Whether to use the acquisition function yet, rather than spread points out.

        Even one reading is a better guide to where limits hold than none.
        """
        has_limits = self.data.train_Y.shape[1] > 1
        return self._has_first_rewards() or (has_limits and len(self.data.train_Y) > 0)

    def refresh(self, unread: Tensor, time: float | None = None) -> None:
        self.acquisition.model = self.data.model(time)
        self.set_pending(unread, unread[:0])
        self._steer()

    def set_pending(self, unread: Tensor, chosen: Tensor) -> None:
        """`chosen` are the points of this round so far, which are not yet committed."""
        self.acquisition.set_X_pending(torch.cat([unread, chosen])[-_MOST_PENDING:])

    def made_safe(self, X: Tensor) -> Tensor:
        """The safe actions for `X [n, d]`, or no points if there is none."""
        return X[:0]

    def holds_token(self, X: Tensor) -> Tensor:
        """`[n]`, for actions `X [n, d]` that are awaited."""
        return X.new_zeros(len(X), dtype=torch.bool)

    def commit(self, X: Tensor) -> Tensor:
        """The actions to take for the round's candidates."""
        return X

    def release(self, X: Tensor) -> None:
        """These actions are no longer awaited."""

    def count(self, Y: Tensor, held: Tensor) -> None:
        """Take in readings `Y [n, outputs]` that are no history, once the data has them.

        `held [n]` says for which of them a token was held.
        """

    def take_over(self, former: Any, unread: Tensor) -> None:
        """Keep the promises that `former` made, on other inputs or outputs, and await `unread`."""

    def state(self) -> dict[str, Tensor]:
        return dict(self.acquisition.named_buffers(recurse=False))

    def restore(self, state: dict[str, Tensor]) -> None:
        for name, _ in list(self.acquisition.named_buffers(recurse=False)):
            setattr(self.acquisition, name, state[name])

    def _steer(self) -> None:
        self.acquisition.width = self.steering.width
        self.acquisition.caution = self.steering.caution * float(self.data._ruler.units.spread[0])

    def _has_first_rewards(self) -> bool:
        return bool(self.data._ruler.settled[0])


class OnAverage(EachRound):
    """On average, by a dual that follows the readings."""

    def __init__(self, data: DataManager) -> None:
        self.data = data
        self.acquisition = PrimalDualUCB(data.model(), dual_step=self.steering.dual_step)
        #: Readings that came before their output's scale was known, so could not yet be doubted.
        self.early = data._ruler.thresholds[None][:0]

    def can_choose(self) -> bool:
        return self._has_first_rewards()

    def count(self, Y: Tensor, held: Tensor) -> None:
        ruler = self.data._ruler
        readings = torch.cat([self.early, Y])
        excess = (ruler.plausible(readings) - ruler.thresholds).where(ruler.settled, torch.nan)
        self.acquisition.follow_readings(excess, ruler.units.spread)
        early = readings.where(~ruler.settled, torch.nan)
        self.early = early[early[:, 1:].isfinite().any(1)]

    def state(self) -> dict[str, Tensor]:
        return super().state() | {"early": self.early}

    def restore(self, state: dict[str, Tensor]) -> None:
        super().restore(state)
        self.early = state["early"]

    def _steer(self) -> None:
        self.acquisition.reward_width = self.steering.width
        self.acquisition.constraint_width = self.steering.limit_width
        self.acquisition.dual_step = self.steering.dual_step
        self.acquisition.follow_readings(self.early[:0], self.data._ruler.units.spread)


class WithinBudget(EachRound):
    """In all but a share of rounds, by a bucket of tokens."""

    def __init__(self, data: DataManager, safe_action: Tensor, budget: float, burst: float) -> None:
        self.data = data
        self.acquisition = BudgetedUCB(data.model(), safe_action, budget=budget, burst=burst)

    def can_choose(self) -> bool:
        return True

    def set_pending(self, unread: Tensor, chosen: Tensor) -> None:
        # It awaits the unread points itself.
        self.acquisition.set_X_pending(chosen)

    def made_safe(self, X: Tensor) -> Tensor:
        return self.acquisition._made_safe(X)

    def commit(self, X: Tensor) -> Tensor:
        self.acquisition.set_X_pending(None)
        return self.acquisition.commit(X)

    def release(self, X: Tensor) -> None:
        self.acquisition._release(X)

    def take_over(self, former: Any, unread: Tensor) -> None:
        self.acquisition.tokens.copy_(former.acquisition.tokens)
        self.acquisition.dual.copy_(former.acquisition.dual)
        self.acquisition.awaited = unread[self.holds_token(unread)]

    def holds_token(self, X: Tensor) -> Tensor:
        return ~self.acquisition._is_safe(X)

    def count(self, Y: Tensor, held: Tensor) -> None:
        """A missing reading costs a token only where one was held for it."""
        excess = Y - self.data._ruler.thresholds
        self.acquisition._charge(excess.where(held[:, None], excess.nan_to_num()))

    def _steer(self) -> None:
        self.acquisition.width = self.steering.width
