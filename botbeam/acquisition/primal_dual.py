"""The paper's acquisition function: an optimistic Lagrangian with a dual that learns."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from botorch.models.model import Model
from torch import Tensor

from botbeam._core.checks import real_tensor, shape_text
from botbeam._core.inference import outside_inference
from botbeam.acquisition.marginals import device_of, marginals, pooled
from botbeam.acquisition.pending import sigma_left
from botbeam.acquisition.pointwise import PointwiseAcquisition

PerConstraint = float | Sequence[float] | Tensor

_BORNE_OUT = 3.0


class PrimalDualUCB(PointwiseAcquisition):
    """`z(x) = f̂(x) − Σ φ·ĝ(x)`, with `f̂ = clip(μ + βσ, ±B)` and `ĝ = clip(μ̃ − β̃σ̃, ±G)`.

    It holds each constraint on average over time, not in every slot. Evaluating it changes
    nothing. φ is the buffer `dual [constraints]`, which outlives the model's restarts. Move it with
    `follow_readings`, or with the paper's `update_dual`. Assign `model` or a width between slots.
    Settings for constraints take one number, or one for each.

    Args:
        model: Output 0 is the reward. The others are constraints, met when ≤ 0.
        reward_width: β. It multiplies σ, whereas BoTorch's `beta` multiplies σ².
        constraint_width: β̃.
        reward_bound: B.
        constraint_bound: G.
        dual_step: η.
        dual_bound: ρ.
        dual: The first φ.
        X_pending: Points `n × d` that are chosen but not yet read. σ and σ̃ are what they will be
            after them, so a batch spreads out. `update_dual` leaves them out.
        batch_size: The number of independent trials, for a model with that batch shape. Each has
            its own φ, and may have its own settings, `[batch_size, 1 or constraints]`. All points
            and readings then lead with that axis.

    Example:
        >>> acqf = PrimalDualUCB(model, dual_step=0.1, dual_bound=10.0)
        >>> x = choices[acqf(choices[:, None]).argmax()][None]
    """

    dual: Tensor
    #: What one unit of a reading last added to φ, or 0 before it has followed any.
    dual_rate: Tensor
    #: The largest reading so far, and the largest size that another has borne out.
    doubted: Tensor
    borne: Tensor

    @outside_inference
    def __init__(
        self,
        model: Model,
        reward_width: float = 2.0,
        constraint_width: PerConstraint = 2.0,
        reward_bound: float = math.inf,
        constraint_bound: PerConstraint = math.inf,
        *,
        dual_step: PerConstraint,
        dual_bound: PerConstraint = math.inf,
        dual: PerConstraint = 0.0,
        X_pending: Tensor | None = None,
        batch_size: int | None = None,
    ) -> None:
        super().__init__(model, batch_size)
        device = device_of(model)
        one = (*self._trials, 1)
        each = (*self._trials, model.num_outputs - 1)
        self.reward_width = _check("reward_width", reward_width, one, device)
        self.constraint_width = _check("constraint_width", constraint_width, each, device)
        self.reward_bound = _check("reward_bound", reward_bound, one, device, bound=True)
        self.constraint_bound = _check(
            "constraint_bound", constraint_bound, each, device, bound=True
        )
        self.dual_step = _check("dual_step", dual_step, each, device)
        self.dual_bound = _check("dual_bound", dual_bound, each, device, bound=True)
        dual = _check("dual", dual, each, device)
        if not dual.is_meta and (dual > self.dual_bound).any():
            raise ValueError(f"dual must be at most dual_bound, got {dual.tolist()}")
        self.register_buffer("dual", dual)
        for name in ("dual_rate", "doubted", "borne"):
            self.register_buffer(name, torch.zeros_like(dual))
        self.set_X_pending(X_pending)

    def _value(self, X: Tensor, pending: Tensor | None) -> Tensor:
        reward, constraints = self._optimistic(X, pending)
        return pooled(self.model, reward - (self.dual.to(constraints) * constraints).sum(-1))

    @outside_inference
    @torch.no_grad()
    def update_dual(self, x: Tensor) -> None:
        """The paper's step, `φ ← clip(φ + η·ĝ(x), 0, ρ)`, for each of the chosen `x [q, d]`.

        Call it before the model sees their readings. On a model that forgets, ĝ stays optimistic,
        so the limit can be missed for good.

        Args:
            x: The points that were chosen in this round.

        Example:
            >>> acqf.update_dual(x)
        """
        shaped = x.ndim >= 2 and x.shape[:-2] == self._trials and x.shape[-2]
        if not shaped or not x.isfinite().all():
            raise ValueError(
                f"x must be finite points, {shape_text(*self._trials, 'q', 'd')}, "
                f"got shape {list(x.shape)}"
            )
        for point in x.split(1, -2):
            constraints = self._optimistic(point)[1].to(self.dual)
            if constraints.ndim > self.dual.ndim:
                constraints = constraints.flatten(len(self._trials), -2).mean(-2)
            self._move_dual(_setting(self.dual_step, self.dual) * constraints)

    @outside_inference
    @torch.no_grad()
    def follow_readings(
        self,
        Y: Tensor,
        spread: Sequence[float] | Tensor | None = None,
        *,
        usual: PerConstraint | None = None,
        check: bool = True,
    ) -> None:
        """`φ ← clip(φ + rate·g, 0, ρ)` for each reading g, where `rate = η·s₀/s²`.

        s₀ is the reward's spread and s the constraint's, so η needs no units. When they change,
        φ is rescaled with the rate, and `φ/rate` stays a running sum in the constraint's own
        units. If φ starts at 0 and stays under ρ, then for any model the mean of T readings is
        at most `φ/(rate·T)`.

        Args:
            Y: `[n, outputs]`: the reward, and each constraint less its threshold. A missing
                reading, NaN, adds nothing. Readings are clipped to ±G, and the bound is then
                about the clipped ones. Set G or `usual`, so that one wild reading cannot fill
                the sum.
            spread: `[outputs]`, such as `DataManager.spread`. By default all are 1.
            usual: A size of reading that is known to be usual, which may be 0. With it, the one
                largest reading counts as at most three times this or the next largest, until a
                later one bears it out.
            check: Pass False for tensors that are known to be right, which spares a round trip
                from their device.

        Example:
            >>> acqf.follow_readings(torch.tensor([[0.8, 0.2]]))
        """
        outputs = self.dual.shape[-1] + 1
        scales: Any = spread
        if check:
            Y = self._check_readings(Y, outputs, self.dual)
            if spread is not None:
                shape = (*self._trials, outputs)
                scales = _check("spread", spread, shape, self.dual.device, bound=True).to(self.dual)
                if not scales.isfinite().all():
                    raise ValueError(f"spread must be finite, got {spread!r}")
            if usual is not None:
                usual = _check("usual", usual, tuple(self.dual.shape), self.dual.device)
        rate = _setting(self.dual_step, self.dual).expand_as(self.dual)
        if scales is not None:
            rate = rate * (scales[..., :1] / scales[..., 1:]) / scales[..., 1:]
        rescaled = self.dual * (rate / self.dual_rate)
        self.dual = rescaled.where((self.dual_rate > 0) & (rate > 0), self.dual)
        self.dual_rate = rate.clone()
        largest = _setting(self.constraint_bound, self.dual)
        for reading in Y[..., 1:].nan_to_num().unbind(-2):
            reading = reading.clamp(-largest, largest)
            self._move_dual(rate * (reading if usual is None else self._believed(reading, usual)))

    def _believed(self, reading: Tensor, usual: Any) -> Tensor:
        """What a reading adds to the sum, with whatever it bears out of the largest so far."""

        def paid() -> Tensor:
            return self.doubted.clamp(-_BORNE_OUT * self.borne, _BORNE_OUT * self.borne)

        before = paid()
        is_largest = reading.abs() > self.doubted.abs()
        other = self.doubted.where(is_largest, reading)
        self.doubted = reading.where(is_largest, self.doubted)
        self.borne = self.borne.maximum(other.abs()).maximum(usual)
        return other + (paid() - before)

    def _move_dual(self, change: Tensor) -> None:
        bound = _setting(self.dual_bound, self.dual)
        self.dual = (self.dual + change).clamp_min(0).minimum(bound)

    def _optimistic(self, X: Tensor, pending: Tensor | None = None) -> tuple[Tensor, Tensor]:
        mean, sigma = marginals(self.model, X)
        if pending is not None:
            sigma = sigma * sigma_left(self.model, X, pending)
        beta, beta_tilde, b, g = (
            _setting(value, mean)
            for value in (
                self.reward_width,
                self.constraint_width,
                self.reward_bound,
                self.constraint_bound,
            )
        )
        reward = (mean[..., :1] + beta * sigma[..., :1]).clamp(-b, b)
        return reward[..., 0], (mean[..., 1:] - beta_tilde * sigma[..., 1:]).clamp(-g, g)


def _setting(value: PerConstraint, like: Tensor) -> Tensor:
    """A setting as it was checked, or as it has been assigned since."""
    if isinstance(value, int | float):
        return like.new_full((), value)
    return torch.as_tensor(value, dtype=like.dtype, device=like.device)


def _check(
    name: str,
    value: PerConstraint,
    shape: tuple[int, ...],
    device: torch.device,
    bound: bool = False,
) -> Tensor:
    values = real_tensor(name, value).double()
    by_trial = (*shape[:-1], 1) if len(shape) > 1 else ()
    if values.shape not in ((), shape[-1:], by_trial, shape):
        more = f", or a row for each of {shape[0]} trials" if by_trial else ""
        raise ValueError(
            f"{name} must be one number, or {shape[-1]}{more}, got shape {list(values.shape)}"
        )
    if not (values > 0 if bound else (values >= 0) & values.isfinite()).all():
        raise ValueError(
            f"{name} must be {'above 0' if bound else 'finite and at least 0'}, got {value!r}"
        )
    return values.to(device).expand(shape).clone()
