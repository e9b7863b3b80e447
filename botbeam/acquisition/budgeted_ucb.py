"""An acquisition function that promises a rate of violations, whatever its model is worth."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from botorch.models.model import Model
from torch import Tensor

from botbeam._core.bucket import TokenBucket
from botbeam._core.checks import check_number, real_tensor, shape_text
from botbeam._core.inference import outside_inference
from botbeam.acquisition.marginals import device_of, marginals, marginals_and_readings, pooled
from botbeam.acquisition.pending import is_absent, join, packed, sigma_left
from botbeam.acquisition.pointwise import PointwiseAcquisition

# A violation multiplies the dual by e to this power, and 1/budget rounds take that back.
_DUAL_STEP = 0.4
_DUAL_RANGE = 0.01, 100.0
# The stake fades by this factor a round, so that it follows a reward that shrinks.
_STAKE_KEPT = 0.98
# With a full bucket, the price is multiplied by this power of a dual under 1. So each token that
# is wasted cuts it to about a third, until one is spent. It is not cut below what a point may
# gain, since a sure violation is never worth trying.
_IMPATIENCE = 3
# With a full bucket, a point is worth at least this share of what it may gain. That is enough to
# beat the safe action, and too little to beat a point that pays its price.
_SPARE_WORTH = 1e-3


class BudgetedUCB(PointwiseAcquisition):
    """`μ + width·σ − price·P(a constraint reads over 0)`, with a promise on how often one does.

    In any n rounds in a row, at most `burst + budget·n` of the actions that `commit` returns are
    read over a limit, if the safe action never is. A bucket keeps the promise. It starts full,
    with `burst` tokens, gains `budget` a round, and loses one for each violation. An action holds
    a token until its outcome comes, and with no whole token to spare the safe action is forced.
    Any other point is then worth less than it, by their squared distance. A full bucket would
    waste its next token, so it tries any point that may beat the safe action, and its price keeps
    falling until a token is spent.

    The price needs no scale: it is `stake·(dual + e^(1 − spare tokens)/budget)`. The `stake` is
    the most that an action has lately promised over the safe one. The `dual` rises with each
    violation and falls in each round. Both are buffers, as is `tokens`, and `state_dict` also
    holds the actions that are `awaited`. Assign `model` between rounds.

    Args:
        model: Output 0 is the reward. The others are constraints, met when ≤ 0.
        safe_action: A point `d` that breaks no limit, such as doing nothing. A NaN in it keeps
            the candidate's own value, for an input that is a context and not a choice.
        budget: The share of rounds that may break a limit, between 0 and 1.
        burst: The violations allowed beyond that share, at least 1.
        width: Multiplies the reward's σ. At 0 there is no exploration.
        tokens: What the bucket holds at first, if it is not full.
        dual: The first dual.
        X_pending: Points `n × d` that are chosen but not committed. Each holds a token too, and
            the reward's σ is what it will be after them and the awaited ones.
        batch_size: The number of independent trials, for a model with that batch shape. Each has
            its own bucket, dual and stake. All points and outcomes then lead with that axis, and
            rows of NaN fill the gaps in `awaited`.

    Example:
        >>> acqf = BudgetedUCB(model, safe_action=[0.0], budget=0.05)
    """

    safe_action: Tensor
    tokens: Tensor
    dual: Tensor
    stake: Tensor
    awaited: Tensor

    @outside_inference
    def __init__(
        self,
        model: Model,
        safe_action: Sequence[float] | Tensor,
        *,
        budget: float,
        burst: float = 10,
        width: float = 2.0,
        tokens: float | None = None,
        dual: float = 1.0,
        X_pending: Tensor | None = None,
        batch_size: int | None = None,
    ) -> None:
        super().__init__(model, batch_size)
        self.budget = check_number("budget", budget)
        if not 0 < self.budget < 1:
            raise ValueError(f"budget must be a share between 0 and 1, got {budget!r}")
        self.burst = check_number("burst", burst, minimum=1)
        self.width = check_number("width", width, minimum=0)
        tokens = (
            self.burst if tokens is None else check_number("tokens", tokens, maximum=self.burst)
        )
        dual = check_number("dual", dual, minimum=0)
        safe = torch.atleast_2d(real_tensor("safe_action", safe_action))
        if safe.ndim != 2 or len(safe) != 1 or safe.isnan().all() or safe.isinf().any():
            raise ValueError(
                "safe_action must be one finite point, with NaN only for inputs that keep their "
                f"own value, got {safe_action!r:.80}"
            )
        self._safe_dtype = safe.dtype if safe.is_floating_point() else torch.float64
        self._has_context = bool(safe.isnan().any())
        safe = safe.to(device_of(model, safe_action), torch.float64, copy=True)
        self.register_buffer("safe_action", safe[0])
        self.register_buffer("awaited", safe.new_empty(*self._trials, 0, safe.shape[1]))
        for name, first in (("tokens", tokens), ("dual", dual), ("stake", 0.0)):
            self.register_buffer(name, safe.new_full(self._trials, first))
        self.set_X_pending(X_pending)

    @outside_inference
    @torch.no_grad()
    def commit(self, X: Tensor) -> Tensor:
        """Play one round: the actions to take for the candidates `X [q, d]`.

        The safe action stands in for a candidate that has no token, or is worth no more than it.
        Give each action's outcome to `update`, at once or later.

        Args:
            X: The candidates, such as `optimize_acqf` returns.

        Example:
            >>> from botorch.optim import optimize_acqf_discrete
            >>> candidate, _ = optimize_acqf_discrete(acqf, q=1, choices=choices)
            >>> X = acqf.commit(candidate)
        """
        self._check_points(X)
        actions = self.decide(X)
        self.awaited = packed(join(self.awaited, self.holding_tokens(actions).to(self.awaited)))
        return actions

    @outside_inference
    def decide(self, X: Tensor) -> Tensor:
        # `commit`, for a caller who keeps the ledger of unread actions and assigns `awaited`.
        actions = X.detach().clone()
        pending = self.X_pending
        stake = self.stake
        for left, action in enumerate(actions[..., None, :].unbind(-3), 1 - X.shape[-2]):
            # With no token to spare, nothing is worth more than the safe action.
            value, fallback, gain = self._appraised(action[None], pending)
            taken = (value > fallback).reshape(*self._trials, -1).all(-1)
            most = gain.reshape(*self._trials, -1).amax(-1)
            stake = stake.maximum(most.where(taken, -math.inf).to(stake))
            taken = taken[..., None, None].to(action.device)
            if left:
                chosen = action.where(taken, math.nan)
                pending = packed(chosen if pending is None else join(pending, chosen))
            action.copy_(action.where(taken, self.made_safe(action)))
        self.tokens = self._bucket.after(self.tokens, rounds=1)
        self.dual = (self.dual * math.exp(-_DUAL_STEP * self.budget)).clamp(*_DUAL_RANGE)
        self.stake = stake * _STAKE_KEPT
        return actions

    @outside_inference
    @torch.no_grad()
    def update(self, X: Tensor, Y: Tensor) -> None:
        """Take in the outcomes `Y [n, outputs]` of committed actions `X [n, d]`, in any order.

        A constraint over 0 costs a token. So does NaN, which stands for an outcome that will
        never come. The model is not told.

        Args:
            X: Actions as `commit` returned them.
            Y: The reward, and then each constraint less its threshold.

        Example:
            >>> acqf.update(X, torch.tensor([[0.8, -0.1]]))
        """
        self._check_points(X)
        outcomes = real_tensor("Y", Y)
        shape = (*X.shape[:-1], self.model.num_outputs)
        if outcomes.shape != shape:
            raise ValueError(
                f"Y must be {shape_text(*shape)}, the reward and then each constraint, "
                f"got shape {list(outcomes.shape)}"
            )
        self._release(X)
        self.charge((~(outcomes[..., 1:] <= 0).all(-1)).sum(-1))

    @outside_inference
    def charge(self, violations: Tensor) -> None:
        # Takes a token for each of a trial's violations.
        violations = violations.to(self.tokens)
        self.tokens = self._bucket.after(self.tokens, violations)
        self.dual = (self.dual * (_DUAL_STEP * violations).exp()).clamp(*_DUAL_RANGE)

    def holding_tokens(self, actions: Tensor) -> Tensor:
        # With NaN for each safe one.
        return actions.masked_fill(self.is_safe(actions)[..., None], math.nan)

    @property
    def _bucket(self) -> TokenBucket:
        return TokenBucket(self.budget, self.burst)

    def _release(self, X: Tensor) -> None:
        """Stop holding tokens for the actions `X [n, d]`."""
        awaited = self.awaited
        unknown = ~self.is_safe(X).to(awaited.device)
        for column in range(X.shape[-2] if awaited.numel() else 0):
            action = X[..., column : column + 1, :].to(awaited)
            wanted = unknown[..., column : column + 1]
            # In float32, so that an action is still known after a change of dtype.
            known = (awaited.float() == action.float()).all(-1) & wanted
            distance = (awaited - action).abs().sum(-1).where(known, torch.inf)
            nearest = torch.zeros_like(known).scatter(-1, distance.argmin(-1, keepdim=True), True)
            awaited = awaited.masked_fill((nearest & known)[..., None], math.nan)
            wanted &= ~known.any(-1, keepdim=True)
        if unknown.any():
            raise ValueError(
                f"no outcome is awaited at {X[unknown.to(X.device)][0].tolist()}; "
                "pass each action just as commit returned it, and only once"
            )
        self.awaited = packed(awaited)

    def _value(self, X: Tensor, pending: Tensor | None) -> Tensor:
        return self._appraised(X, pending)[0]

    def _appraised(self, X: Tensor, pending: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
        """For `X [b, 1, d]`: its value, the safe action's, and what it promises over that."""
        if X.shape[-1] != len(self.safe_action):
            raise ValueError(
                f"safe_action has {len(self.safe_action)} coordinates, and X has {X.shape[-1]}"
            )
        unread = self.awaited
        if pending is not None:
            if pending.shape[-1] != X.shape[-1]:
                raise ValueError(f"X_pending must be n × {X.shape[-1]}, got {list(pending.shape)}")
            unread = join(unread, pending.to(X))
        held = (~self.is_safe(unread) & ~is_absent(unread)).sum(-1)
        fallback = self._safe_value(X)
        priced, gain = self._priced(X, unread, held, fallback)
        distance = (X - self.made_safe(X))[..., 0, :].square().sum(-1)
        # The last term keeps a near neighbour under the safe action after rounding.
        forced = fallback - distance - 4 * torch.finfo(fallback.dtype).eps * fallback.abs()
        values = priced.where(self._bucket.grants(self.tokens, held) > 0, forced.to(priced))
        return torch.where(self.is_safe(X[..., 0, :]), fallback, values), fallback, gain

    def _priced(
        self, X: Tensor, unread: Tensor, held: Tensor, fallback: Tensor
    ) -> tuple[Tensor, Tensor]:
        mean, sigma, excess, spread = marginals_and_readings(self.model, X)
        bonus = self.width * sigma[..., 0]
        gain = pooled(self.model, mean[..., 0] + bonus) - fallback
        if unread.shape[-2]:
            bonus = bonus * sigma_left(self.model, X, unread)[..., 0]
        # It is readings that cost tokens, so their noise is part of the risk.
        log_chance = torch.special.log_ndtr(-excess[..., 1:] / spread[..., 1:]).sum(-1)
        risk = pooled(self.model, -log_chance.expm1())
        # Losing the last token costs the stake for each of the 1/budget rounds that refill it.
        scarcity = (1 - (self.tokens - held).clamp_min(1)).exp() / self.budget
        full = self._bucket.is_full(self.tokens, held)
        price = gain.maximum(self.stake.to(gain)) * (self.dual + scarcity).to(gain)
        cut = (price * self.dual.clamp_max(1) ** _IMPATIENCE).maximum(gain.minimum(price))
        price = torch.where(full, cut, price)
        hoped = pooled(self.model, mean[..., 0] + bonus)
        priced = hoped - price * risk
        least = fallback + _SPARE_WORTH * (hoped - fallback) * (1 - risk + _SPARE_WORTH)
        spendable = full & (hoped > fallback)
        return priced.maximum(least).where(spendable, priced), gain

    def _safe_value(self, X: Tensor) -> Tensor:
        """With no bonus for exploring, since the model may never be told of the safe action."""
        safe = self.safe_action.expand(1, *self._trials, 1, -1)
        safe = self.made_safe(X) if self._has_context else safe
        return pooled(self.model, marginals(self.model, safe)[0][..., 0])

    def made_safe(self, X: Tensor) -> Tensor:
        # The safe action for each point of `X [..., d]`.
        safe = self.safe_action.to(X)
        return X.where(safe.isnan(), safe)

    def is_safe(self, X: Tensor) -> Tensor:
        # The safe action is still known after a change of dtype, its own or the point's.
        safe = self.safe_action.to(X.device)
        same = (X.to(self._safe_dtype) == safe) | X.eq(safe.float())
        return (same | safe.isnan()).all(-1)

    def _check_points(self, X: Tensor) -> None:
        size = len(self.safe_action)
        shaped = isinstance(X, Tensor) and X.ndim >= 2 and X.numel()
        shaped = shaped and (X.shape[:-2], X.shape[-1]) == (self._trials, size)
        if not (shaped and X.is_floating_point() and X.isfinite().all()):
            raise ValueError(
                f"X must be a finite float tensor, {shape_text(*self._trials, 'n', size)}, "
                f"got {X!r:.80}"
            )

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        # torch copies into the tensor that is there, which must have the same number of rows.
        if (saved := state.get(f"{prefix}awaited")) is not None:
            shape = (*self._trials, saved.shape[-2], len(self.safe_action))
            self.awaited = self.awaited.new_zeros(shape)
        super()._load_from_state_dict(state, prefix, *rest)
        self._has_context = bool(self.safe_action.isnan().any())
