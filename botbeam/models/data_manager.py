"""Training data for a BoTorch loop on a problem that changes."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, Self

import torch
from botorch.models.model import Model
from gpytorch.kernels import Kernel
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from botbeam._core.checks import (
    Device,
    check_device,
    check_dtype,
    check_integer,
    check_number,
    check_seed,
    check_trials,
    real_tensor,
)
from botbeam._core.inference import outside_inference
from botbeam.models import rule_models
from botbeam.models.data_checks import check_noise, check_readings, check_times, check_way
from botbeam.models.drift.learner import DriftLearner
from botbeam.models.drift.thinning import NEWEST_KEPT
from botbeam.models.exact_gp import BeamGP
from botbeam.models.memory import Memory
from botbeam.models.trial_models import TrialModels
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
        device: By default that of the bounds or, if they are elsewhere, of the first readings.
        bounds: `[2, d]`. With them, inputs are scaled to the unit cube and outputs standardised.
            Without them nothing is scaled, and data far from the prior get one warning.
        outputs: How many there are. By default the first readings tell, and until then it is 2.
        thresholds: One for each constraint, 0 by default. Each trial may have a row of its own.
        factory: With a rule, `factory(X [n, d], y [n, 1])` makes the model of one output from
            its readings, as `SingleTaskGP` does. None of them is missing. While an output has no
            readings, or if its fit fails, a GP with fixed scales stands in.
        max_points: The most rows that it keeps when it learns, from 20 to 1,000.
        seed: For the learning. Trial `i` uses `seed + i`.
        batch_size: The number of independent trials. Points and readings then lead with that
            axis, the model has that batch shape, and each trial has its own scales and restarts.
            They share their times. NaN in `train_Y` marks what a trial has forgotten.

    Example:
        >>> data = DataManager(bounds=[[20.0], [90.0]], thresholds=[40.0])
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
        batch_size: int | None = None,
    ) -> None:
        self._trials = check_trials(batch_size)
        self.batch_size = batch_size
        self._follows_readings = device is None
        device = check_device(device, bounds, thresholds)
        self.bounds = None if bounds is None else check_bounds(bounds).to(device)
        if self.bounds is not None:
            if dim not in (None, self.bounds.shape[1]):
                raise ValueError(f"dim is {dim!r}, but the bounds have {self.bounds.shape[1]}")
            dim = self.bounds.shape[1]
        self.memory = memory
        self.factory = factory
        noise = check_noise(noise_variance)
        self.noise_variance = noise
        self.kernels = tuple(kernels)
        check_way(
            memory,
            factory,
            bounds=bounds is not None,
            noise=noise is not None,
            kernels=kernels is not _ANY_OUTPUTS,
        )
        self.max_points = check_integer("max_points", max_points, 2 * NEWEST_KEPT, MAX_POINTS)
        self.seed = check_seed(seed)
        self.slot = 0
        #: The slot of a rule's last restart: the paper's t₀, counted from 0. In a batch, a tensor.
        self.restart_slot: Any = 0
        if self._trials:
            self.restart_slot = torch.zeros(self._trials, device=device, dtype=torch.long)
        shape = (*self._trials, 0, check_integer("dim", dim))
        self.train_X = torch.empty(shape, device=device, dtype=dtype)
        self.train_slots = torch.empty(0, device=device, dtype=torch.long)
        self._timed = False
        self._warns_of_scale = self.bounds is None and factory is None
        counts = {
            "outputs": outputs,
            "kernels": None if kernels is _ANY_OUTPUTS else len(self.kernels),
            "thresholds": None
            if thresholds is None
            else 1 + torch.atleast_1d(real_tensor("thresholds", thresholds)).shape[-1],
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
            return self.train_X.new_ones(self.train_X.shape[-2])
        discount, window = self.memory.fading()
        ages = (self.slot - 1 - self.train_slots).clamp_min(0).to(self.train_X)
        return discount**ages * (ages < window)

    @property
    def spread(self) -> Tensor:
        """The scale `[outputs]` that each output is standardised by, or 1 without bounds.

        It is the reward's deviation, and each constraint's root mean square about its threshold.
        """
        if self._trials and self._learners:
            spreads = [learner.ruler.units.spread for learner in self._learners]
            return torch.stack(spreads).to(self.train_X)
        return self._ruler.units.spread.to(self.train_X)

    @property
    def now(self) -> float:
        """The time of the coming reading: the slot or, once it has learnt from readings with
        times, one usual gap after the latest."""
        if not self._learners or not self._timed:
            return float(self.slot)
        clock = self._learners[0].clock
        return clock.latest + clock.round_length

    @outside_inference
    def to(self, *args: Any, **kwargs: Any) -> Self:
        """Move the data to a device or dtype, in place. The arguments are `torch.Tensor.to`'s.

        Example:
            >>> data.to("cpu")
        """
        like = self.train_X.new_empty(0).to(*args, **kwargs)
        check_dtype(like.dtype)
        if self.bounds is not None:
            for name in ("bounds", "train_X", "train_Y"):
                check_range(name, getattr(self, name), like.dtype)
            self.bounds = self.bounds.to(like.device)
        for name in ("train_X", "train_Y", "evidence"):
            setattr(self, name, getattr(self, name).to(like))
        self.train_slots = self.train_slots.to(like.device)
        if self._trials:
            self.restart_slot = self.restart_slot.to(like.device)
        self._ruler.move(like.device)
        for learner in self._learners:
            learner.move(like.device)
        self._follows_readings &= like.is_cpu
        return self

    @outside_inference
    def set_thresholds(self, thresholds: Sequence[float] | Tensor) -> None:
        """Move the limits. No reading is lost.

        Args:
            thresholds: `[constraints]`, or `[batch_size, constraints]`.

        Example:
            >>> data.set_thresholds([35.0])
        """
        limits = real_tensor("thresholds", thresholds).to(self._ruler.thresholds)
        count = self.train_Y.shape[-1] - 1
        if limits.shape not in ((count,), (*self._trials, count)) or not limits.isfinite().all():
            raise ValueError(
                f"thresholds must be a list of {count} finite numbers, one for each constraint, "
                f"got {thresholds!r:.80}"
            )
        check_range("thresholds", limits, self.train_X.dtype)
        limits = torch.nn.functional.pad(limits, (1, 0)).expand(*self._trials, -1)
        self._ruler.set_thresholds(limits)
        for learner, row in zip(self._learners, torch.atleast_2d(limits), strict=False):
            learner.set_thresholds(row)
        self._counted = True

    @outside_inference
    def add(self, X: Tensor, Y: Tensor, time: float | Tensor | None = None) -> None:
        """Record readings `Y [n, outputs]` at `X [n, d]`. NaN marks a missing one.

        Args:
            X: The points.
            Y: The reward, and then each constraint's own value.
            time: When they were taken: one number, or `[n]`. By default it is `now`. When it
                learns, any unit will do. A rule counts in slots, and advances to a later one.

        Example:
            >>> data.add([[30.0], [60.0]], [[9100.0, 21.0], [9287.0, 37.5]])
        """
        X, Y, times = self._checked(X, Y, time)
        if not self._counted:
            self._set_outputs(Y.shape[-1])
            self._counted = True
        if X.device != self.train_X.device:
            self.to(X.device)
        self._follows_readings = False
        self._timed |= time is not None
        if self._learners:
            self._learn(X, Y, times)
            return
        for row in times.argsort(stable=True).tolist():
            slot = self.slot if time is None else math.floor(times[row])
            self._add_by_rule(X[..., row, None, :], Y[..., row, None, :], slot)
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
        """Let slots pass, forgetting what the rule says to.

        Args:
            slots: How many.

        Example:
            >>> data.advance()
        """
        last = self.slot + check_integer("slots", slots, 0)
        restart = None if self.memory is None else self.memory._last_restart(self.slot, last)
        self.slot = last
        if restart is not None:
            self._restart(restart)
        else:
            self._drop_faded()

    @outside_inference
    def model(self, time: float | None = None) -> Any:
        """The model on the current data. With a rule, it is a list of one model for each output.

        Args:
            time: When it learns, the time to predict for. By default it is `now`.

        Example:
            >>> data.model().posterior(data.train_X).mean.shape  # [2, 2]
        """
        time = self.now if time is None else check_number("time", time)
        models: list[Model]
        if self._learners:
            models = [learner.model(time) for learner in self._learners]
        elif self._trials and self.factory is not None:
            models = [self._models_by_rule(trial) for trial in range(len(self.train_X))]
        else:
            return self._models_by_rule(...)
        return TrialModels(models, self.spread) if self._trials else models[0]

    def _set_outputs(self, count: Any) -> None:
        count = check_integer("the number of outputs", count, 1, MAX_OUTPUTS)
        if len(self.kernels) != count:
            self.kernels = (None,) * count
        self.train_Y = self.train_X.new_empty(*self._trials, 0, count)
        self.evidence = self.train_X.new_zeros(*self._trials, count)
        zeros = self.evidence.to(torch.float64, copy=True)
        self._ruler = Ruler(zeros)
        self._learners: list[DriftLearner] = []
        if self.memory is None and self.bounds is not None:
            rulers = map(Ruler, zeros) if self._trials else [self._ruler]
            self._learners = [
                DriftLearner(self.bounds, ruler, self.max_points, self.seed + trial)
                for trial, ruler in enumerate(rulers)
            ]

    def _checked(self, X: Any, Y: Any, time: Any) -> tuple[Tensor, Tensor, Tensor]:
        """In float64: the readings on the device that the data are to be on, and their times."""
        device = self.train_X.device
        if self._follows_readings:
            device = check_device(None, self.train_X, X, Y)
        X = real_tensor("X", X).to(device, torch.float64)
        Y = real_tensor("Y", Y).to(device, torch.float64)
        outputs = self.train_Y.shape[-1] if self._counted else None
        check_readings(X, Y, self.train_X, outputs, scaled=self.bounds is not None)
        if self._learners and X.shape[-2] > MAX_ROWS_AT_ONCE:
            raise ValueError(
                f"give at most {MAX_ROWS_AT_ONCE:,} readings at once; the latest matter most"
            )
        return X, Y, check_times(self.now if time is None else time, X.shape[-2])

    def _learn(self, X: Tensor, Y: Tensor, times: Tensor) -> None:
        times = times.to(X.device)
        for trial, learner in enumerate(self._learners):
            own: Any = trial if self._trials else ...
            learner.add(X[own], Y[own], times)
        self._show_learnt_rows()

    def _learnt_state(self) -> dict[str, Tensor]:
        clock = torch.tensor([self.slot, self._timed], device="cpu")
        return self._learners[0].state() | {"clock": clock}

    def _restore_learnt(self, state: dict[str, Tensor]) -> None:
        self._learners[0].restore(state)
        self.slot = int(state["clock"][0])
        self._timed = bool(state["clock"][1])
        self._show_learnt_rows()

    def _show_learnt_rows(self) -> None:
        rows = [learner.rows for learner in self._learners]
        X = pad_sequence([each.X for each in rows], batch_first=True, padding_value=math.nan)
        Y = pad_sequence([each.Y for each in rows], batch_first=True, padding_value=math.nan)
        self.train_X = (X if self._trials else X[0]).to(self.train_X)
        self.train_Y = (Y if self._trials else Y[0]).to(self.train_X)

    def _add_by_rule(self, x: Tensor, y: Tensor, slot: int) -> None:
        assert self.memory is not None
        if slot > self.slot:
            self.advance(slot - self.slot)
        too_old = (slot < self.restart_slot) & (self.restart_slot > 0)
        if self._trials:
            y = y.masked_fill(too_old[:, None, None], math.nan)
        elif too_old:
            return
        x = x.to(self.train_X)
        y = self._ruler.plausible(y.movedim(-2, 0)).movedim(0, -2).to(self.train_X)
        if self.memory.detects:
            self.evidence, changed = self.memory.detect(self.evidence, self._surprise(x, y))
            if changed.any():
                self._restart(slot, changed)
        self.train_X = torch.cat([self.train_X, x], -2)
        self.train_Y = torch.cat([self.train_Y, y], -2)
        self.train_slots = torch.cat([self.train_slots, self.train_slots.new_full((1,), slot)])
        if slot < self.slot:
            self._drop_faded()
        if self.bounds is not None and len(self.train_slots):
            believed = self._ruler.measure(self.train_Y.double().movedim(-2, 0))
            self.train_Y = believed.movedim(0, -2).to(self.train_X)

    def _excess(self) -> Tensor:
        return self.train_Y - self._ruler.thresholds[..., None, :].to(self.train_Y)

    def _models_by_rule(self, trials: Any) -> Model:
        """A list of each output's model, for one trial's number, or with `...` for all."""
        X = self.train_X[trials]
        models = []
        for output, y in enumerate(self._excess()[trials].split(1, -1)):
            own = self.factory and rule_models.users_model(self.factory, X, y)
            units = Units(*(part[trials, output] for part in self._ruler.units))
            models.append(self._fixed_gp(output, X, y, units) if own is None else own)
        return rule_models.as_list(models)

    def _fixed_gp(self, output: int, X: Tensor, y: Tensor, units: Units) -> Model:
        noise = self.noise_variance or _STAND_IN_NOISE * float(units.spread) ** 2
        noise = noise[output] if isinstance(noise, tuple) else noise
        kernel = self.kernels[output]
        if self.bounds is None:
            return BeamGP(X, y, noise, kernel, self.weights)
        kernel = rule_models.unit_cube_kernel(self.bounds.shape[1]) if kernel is None else kernel
        return rule_models.ScaledGP(self.bounds, units, X, y, noise, kernel, self.weights)

    @torch.no_grad()
    def _surprise(self, x: Tensor, y: Tensor) -> Tensor:
        posterior = self.model().posterior(x, observation_noise=True)
        errors = (y - posterior.mean)[..., 0, :] - self._ruler.thresholds.to(y)
        surprise = errors / posterior.variance[..., 0, :].sqrt()
        # Until its scale is known, every reading of an output would be a surprise.
        return surprise if self.bounds is None else surprise.where(self._ruler.settled, torch.nan)

    def _restart(self, slot: int, trials: Tensor | None = None) -> None:
        """Forget everything, in the trials of a mask or in all."""
        if trials is None or not self._trials:
            self._keep(slice(0))
            self.restart_slot = 0 * self.restart_slot + slot
            return
        self.restart_slot = self.restart_slot.masked_fill(trials, slot)
        self.train_Y = self.train_Y.masked_fill(trials[:, None, None], math.nan)
        self._keep(self.train_Y.isfinite().any(-1).any(0).nonzero()[:, 0])

    def _drop_faded(self) -> None:
        if self.memory is not None and self.memory.fading() != (1, math.inf):
            self._keep((self.weights > _NEGLIGIBLE_WEIGHT).nonzero()[:, 0])

    def _keep(self, rows: Tensor | slice) -> None:
        self.train_X = self.train_X[..., rows, :]
        self.train_Y = self.train_Y[..., rows, :]
        self.train_slots = self.train_slots[rows]
