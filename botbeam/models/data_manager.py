"""Training data for a BoTorch loop on a problem that changes."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import torch
from botorch.models.model import Model
from gpytorch.kernels import Kernel
from torch import Tensor

from botbeam._checks import Device, check_integer, check_number, check_seed, real_tensor
from botbeam._inference import outside_inference
from botbeam.models import rule_models
from botbeam.models.drift.learner import DriftLearner
from botbeam.models.drift.thinning import NEWEST_KEPT
from botbeam.models.exact_gp import BeamGP
from botbeam.models.memory import Memory
from botbeam.models.units import Ruler, Units, check_bounds, check_range

MAX_OUTPUTS = 65
MAX_POINTS = 1_000
MAX_ROWS_AT_ONCE = 10_000

_NEGLIGIBLE_WEIGHT = 1e-14
_ANY_OUTPUTS = (None, None)
# In squared spreads, where a factory was given no noise_variance.
_STAND_IN_NOISE = 0.01


class DataManager:
    """Holds the readings that still count, and builds a BoTorch model on them.

    With only `bounds`, it learns. Its exact GPs span space and time, learn their scales and how
    fast the problem moves, and restart when it jumps. With a `memory` rule, it forgets by that
    rule and learns nothing: give it the noise, or a `factory` for your own model.

    The model takes and gives the user's units. Output 0 is the reward, and each other output is
    a constraint less its threshold. `train_X` and `train_Y` are the readings that are kept.

    Args:
        memory: `PeriodicRestart`, `NeverRestart`, `SlidingWindow`, `ExponentialWeights` or
            `RestartOnChange`. None learns what to forget.
        dim: The dimension `d` of a point, if there are no bounds.
        noise_variance: With a rule, λ in the user's units: one number, or one for each output.
        kernels: With a rule, one for each output. None is the paper's kernel, or with bounds a
            Matérn 5/2 on the unit cube.
        bounds: `[2, d]`. With them, inputs are scaled to the unit cube and outputs standardised.
            Without them nothing is scaled, and data far from the prior get one warning.
        outputs: How many there are. By default the first readings tell, and until then it is 2.
        thresholds: One for each constraint, 0 by default.
        factory: With a rule, `factory(X [n, d], y [n, 1])` makes the model of one output from
            its readings, as `SingleTaskGP` does. None of them is missing. While an output has no
            readings, or if its fit fails, a GP with fixed scales stands in.
        max_points: The most rows that it keeps when it learns, from 20 to 1,000.
        seed: For the learning.

    Example:
        >>> data = DataManager(bounds=bounds, thresholds=[40.0])
        >>> data.add(x, y)
        >>> data.advance()
        >>> model = data.model()
    """

    @outside_inference
    def __init__(
        self,
        memory: Memory | None = None,
        *,
        dim: int | None = None,
        noise_variance: float | Sequence[float] | Tensor | None = None,
        kernels: Sequence[Kernel | None] = _ANY_OUTPUTS,
        device: Device = None,
        dtype: torch.dtype = torch.float64,
        bounds: Tensor | Sequence[Sequence[float]] | None = None,
        outputs: int | None = None,
        thresholds: Sequence[float] | Tensor | None = None,
        factory: rule_models.Factory | None = None,
        max_points: int = 100,
        seed: int = 0,
    ) -> None:
        self.bounds = None if bounds is None else check_bounds(bounds).to(device)
        if self.bounds is not None:
            if dim not in (None, self.bounds.shape[1]):
                raise ValueError(f"dim is {dim!r}, but the bounds have {self.bounds.shape[1]}")
            dim = self.bounds.shape[1]
            device = self.bounds.device
        self.memory = memory
        self.factory = factory
        noise = _check_noise(noise_variance)
        self.noise_variance = noise
        self.kernels = tuple(kernels)
        self._check_way(kernels is not _ANY_OUTPUTS)
        self.max_points = check_integer("max_points", max_points, 2 * NEWEST_KEPT, MAX_POINTS)
        self.seed = check_seed(seed)
        self.slot = 0
        #: The slot of a rule's last restart: the paper's t₀, counted from 0.
        self.restart_slot = 0
        self.train_X = torch.empty(0, check_integer("dim", dim), device=device, dtype=dtype)
        self.train_slots = torch.empty(0, device=device, dtype=torch.long)
        self._timed = False
        self._warns_of_scale = self.bounds is None and factory is None
        counts = {
            "outputs": outputs,
            "kernels": None if kernels is _ANY_OUTPUTS else len(self.kernels),
            "thresholds": None
            if thresholds is None
            else 1 + real_tensor("thresholds", thresholds).numel(),
            "noise_variance": len(noise) if isinstance(noise, tuple) else None,
        }
        counts = {name: count for name, count in counts.items() if count is not None}
        if len(set(counts.values())) > 1:
            raise ValueError(f"these must agree on the number of outputs, but give {counts}")
        self._counted = bool(counts)
        self._set_outputs(next(iter(counts.values()), len(_ANY_OUTPUTS)))
        if thresholds is not None:
            self.set_thresholds(thresholds)

    @property
    def weights(self) -> Tensor:
        """How much each row counts under the rule: 1 for the last slot's."""
        if self.memory is None:
            return self.train_X.new_ones(len(self.train_X))
        discount, window = self.memory.fading()
        ages = (self.slot - 1 - self.train_slots).clamp_min(0).to(self.train_X)
        return discount**ages * (ages < window)

    @property
    def spread(self) -> Tensor:
        """The scale `[outputs]` that each output is standardised by, or 1 without bounds.

        It is the reward's deviation, and each constraint's root mean square about its threshold.
        """
        return self._ruler.units.spread.to(self.train_X)

    @property
    def now(self) -> float:
        """The time of the coming reading: the slot or, once it has learnt from readings with
        times, one usual gap after the latest."""
        if self._learner is None or not self._timed:
            return float(self.slot)
        return self._learner.clock.latest + self._learner.clock.round_length

    @outside_inference
    def set_thresholds(self, thresholds: Sequence[float] | Tensor) -> None:
        """Move the limits, one for each constraint. No reading is lost."""
        limits = real_tensor("thresholds", thresholds).to(self._ruler.thresholds)
        count = self.train_Y.shape[1] - 1
        if limits.shape != (count,) or not limits.isfinite().all():
            raise ValueError(
                f"thresholds must be a list of {count} finite numbers, one for each constraint, "
                f"got {thresholds!r:.80}"
            )
        check_range("thresholds", limits, self.train_X.dtype)
        (self._learner or self._ruler).set_thresholds(torch.cat([limits.new_zeros(1), limits]))
        self._counted = True

    @outside_inference
    def add(self, X: Tensor, Y: Tensor, time: float | Tensor | None = None) -> None:
        """Record readings `Y [n, outputs]` at `X [n, d]`. NaN marks a missing one.

        Args:
            time: When they were taken: one number, or `[n]`. By default it is `now`. When it
                learns, any unit will do. A rule counts in slots, and advances to a later one.
        """
        X, Y, times = self._checked(X, Y, time)
        if not self._counted:
            self._set_outputs(Y.shape[1])
            self._counted = True
        self._timed |= time is not None
        if self._learner is not None:
            self._learn(X, Y, times)
            return
        for row in times.argsort(stable=True).tolist():
            slot = self.slot if time is None else math.floor(times[row])
            self._add_by_rule(X[row, None], Y[row, None], slot)
        if self._warns_of_scale and rule_models.far_from_prior(
            self.train_X, self._excess(), self.kernels
        ):
            self._warns_of_scale = False
            warnings.warn(
                "these data are far from the scale of the GP's prior, so it will predict badly; "
                "give DataManager bounds, and it scales the inputs and the outputs",
                stacklevel=3,
            )

    def advance(self, slots: int = 1) -> None:
        """Let slots pass, forgetting what the rule says to."""
        last = self.slot + check_integer("slots", slots, 0)
        restart = None if self.memory is None else self.memory._last_restart(self.slot, last)
        self.slot = last
        if restart is not None:
            self._restart(restart)
        elif self._learner is None:
            self._keep(self.weights > _NEGLIGIBLE_WEIGHT)

    @outside_inference
    def model(self, time: float | None = None) -> Any:
        """The model on the current data. With a rule, it is a list of one model for each output.

        Args:
            time: When it learns, the time to predict for. By default it is `now`.
        """
        time = self.now if time is None else check_number("time", time)
        if self._learner is not None:
            return self._learner.model(time)
        columns = enumerate(self._excess().split(1, 1))
        return rule_models.as_list([self._model_of(output, y) for output, y in columns])

    def _check_way(self, has_kernels: bool) -> None:
        if self.factory is not None and not callable(self.factory):
            raise ValueError(f"factory must be callable, as SingleTaskGP is, got {self.factory!r}")
        has_model = self.noise_variance is not None or self.factory is not None
        if self.memory is None:
            if self.bounds is None or has_model or has_kernels:
                raise ValueError(
                    "without a memory rule it learns its own model: give it bounds, and no "
                    "noise_variance, kernels or factory; or give a rule such as NeverRestart()"
                )
        elif not isinstance(self.memory, Memory):
            raise ValueError(
                f"memory must be a rule such as PeriodicRestart(50), got {self.memory!r}"
            )
        elif not has_model:
            raise ValueError(
                "with a memory rule, give noise_variance or a factory; "
                "or leave out the rule and give bounds, and the noise is learnt"
            )

    def _set_outputs(self, count: Any) -> None:
        count = check_integer("the number of outputs", count, 1, MAX_OUTPUTS)
        if len(self.kernels) != count:
            self.kernels = (None,) * count
        self.train_Y = self.train_X.new_empty(0, count)
        self.evidence = self.train_X.new_zeros(count)
        self._ruler = Ruler(self.evidence.to(torch.float64, copy=True))
        self._learner = None
        if self.memory is None and self.bounds is not None:
            self._learner = DriftLearner(self.bounds, self._ruler, self.max_points, self.seed)

    def _checked(self, X: Any, Y: Any, time: Any) -> tuple[Tensor, Tensor, Tensor]:
        """In float64, on the data's device."""
        X, Y, times = (
            real_tensor(name, values).to(self.train_X.device, torch.float64)
            for name, values in (("X", X), ("Y", Y), ("time", self.now if time is None else time))
        )
        dim = self.train_X.shape[1]
        if X.ndim != 2 or X.shape[1] != dim or not X.isfinite().all():
            raise ValueError(f"X must be finite and n × {dim}, got {list(X.shape)}")
        outputs = self.train_Y.shape[1] if self._counted or Y.ndim != 2 else Y.shape[1]
        if Y.shape != (len(X), outputs) or Y.isinf().any():
            raise ValueError(
                f"Y must be {len(X)} × {outputs}, the reward and then each constraint, with no "
                f"infinity (NaN marks a missing reading), got {list(Y.shape)}"
            )
        if times.shape not in ((), (1,), (len(X),)) or not times.isfinite().all():
            raise ValueError(f"time must be one finite number, or {len(X)}, got {time!r:.80}")
        if self.bounds is not None:
            for name, values in (("X", X), ("Y", Y)):
                check_range(name, values, self.train_X.dtype)
        if self._learner is not None and len(X) > MAX_ROWS_AT_ONCE:
            raise ValueError(
                f"give at most {MAX_ROWS_AT_ONCE:,} readings at once; the latest matter most"
            )
        return X, Y, check_range("time", times, torch.float64).expand(len(X))

    def _learn(self, X: Tensor, Y: Tensor, times: Tensor) -> None:
        assert self._learner is not None
        self._learner.add(X, Y, times)
        self._show_learnt_rows()

    def _learnt_state(self) -> dict[str, Tensor]:
        assert self._learner is not None
        return self._learner.state() | {"clock": torch.tensor([self.slot, self._timed])}

    def _restore_learnt(self, state: dict[str, Tensor]) -> None:
        assert self._learner is not None
        self._learner.restore(state)
        self.slot = int(state["clock"][0])
        self._timed = bool(state["clock"][1])
        self._show_learnt_rows()

    def _show_learnt_rows(self) -> None:
        assert self._learner is not None
        self.train_X = self._learner.rows.X.to(self.train_X, copy=True)
        self.train_Y = self._learner.rows.Y.to(self.train_X, copy=True)

    def _add_by_rule(self, x: Tensor, y: Tensor, slot: int) -> None:
        assert self.memory is not None
        if slot > self.slot:
            self.advance(slot - self.slot)
        if slot < self.restart_slot and self.restart_slot > 0:
            return
        x = x.to(self.train_X)
        y = self._ruler.plausible(y).to(self.train_X)
        if self.memory.detects:
            self.evidence, changed = self.memory.detect(self.evidence, self._surprise(x, y))
            if changed:
                self._restart(slot)
        self.train_X = torch.cat([self.train_X, x])
        self.train_Y = torch.cat([self.train_Y, y])
        self.train_slots = torch.cat([self.train_slots, self.train_slots.new_tensor([slot])])
        if slot < self.slot:
            self._keep(self.weights > _NEGLIGIBLE_WEIGHT)
        if self.bounds is not None and len(self.train_Y):
            self.train_Y = self._ruler.measure(self.train_Y.double()).to(self.train_X)

    def _excess(self) -> Tensor:
        return self.train_Y - self._ruler.thresholds.to(self.train_Y)

    def _model_of(self, output: int, y: Tensor) -> Model:
        if self.factory is not None:
            model = rule_models.users_model(self.factory, self.train_X, y)
            if model is not None:
                return model
        units = Units(*(part[output] for part in self._ruler.units))
        noise = self.noise_variance or _STAND_IN_NOISE * float(units.spread) ** 2
        noise = noise[output] if isinstance(noise, tuple) else noise
        kernel = self.kernels[output]
        if self.bounds is None:
            return BeamGP(self.train_X, y, noise, kernel, self.weights)
        kernel = rule_models.unit_cube_kernel(self.bounds.shape[1]) if kernel is None else kernel
        return rule_models.ScaledGP(
            self.bounds, units, self.train_X, y, noise, kernel, self.weights
        )

    @torch.no_grad()
    def _surprise(self, x: Tensor, y: Tensor) -> Tensor:
        posterior = self.model().posterior(x, observation_noise=True)
        errors = y - self._ruler.thresholds.to(y) - posterior.mean
        surprise = (errors / posterior.variance.sqrt())[0]
        # Until its scale is known, every reading of an output would be a surprise.
        return surprise if self.bounds is None else surprise.where(self._ruler.settled, torch.nan)

    def _restart(self, slot: int) -> None:
        self._keep(slice(0))
        self.restart_slot = slot

    def _keep(self, rows: Tensor | slice) -> None:
        self.train_X = self.train_X[rows]
        self.train_Y = self.train_Y[rows]
        self.train_slots = self.train_slots[rows]


def _check_noise(noise_variance: Any) -> float | tuple[float, ...] | None:
    if noise_variance is None:
        return None
    if isinstance(noise_variance, list | tuple) or getattr(noise_variance, "ndim", 0) == 1:
        return tuple(check_number("noise_variance", each, above=0) for each in noise_variance)
    return check_number("noise_variance", noise_variance, above=0)
