"""Training data for a BoTorch loop on a problem that changes."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any, Self

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from botbeam._core.checks import (
    Device,
    check_device,
    check_dtype,
    check_integer,
    check_seed,
    check_size,
    check_trials,
    real_tensor,
)
from botbeam._core.inference import outside_inference
from botbeam._core.times import Time, check_period, check_times
from botbeam.models import data_checks, paths
from botbeam.models.drift.store import USUAL_POINTS, LearningStore, Profile
from botbeam.models.drift.thinning import NEWEST_KEPT
from botbeam.models.memory import Memory
from botbeam.models.rule_models import Factory
from botbeam.models.rule_store import RuleStore
from botbeam.models.store import Readings, Store
from botbeam.models.units import check_bounds, check_range

MAX_OUTPUTS = 65
MAX_POINTS = 1_000
MAX_ROWS_AT_ONCE = 10_000

_ANY_OUTPUTS = (None, None)

paths.register()


class DataManager:
    """Holds the readings that still count, and builds a BoTorch model on them.

    With only `bounds`, it learns. Its exact GPs span space and time, learn their
    hyperparameters, and restart when the problem jumps. With a `memory` rule, it forgets by that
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
            its readings, as `SingleTaskGP` does. None of them is missing. Where some have a known
            variance, all variances `[n, 1]` are a third argument. While an output has no readings,
            or if its fit fails, a GP with fixed hyperparameters stands in.
        max_points: The most rows that it keeps when it learns, from 20 to 1,000. By default 100,
            or 200 with a period, or as many as one `add` brings, up to 400.
        seed: Nothing in it is random, so this only names the run.
        kernel: When it learns, any GPyTorch kernel over the inputs, in place of its own in space.
            Each output and trial learns its own copy. It sees the inputs in the unit cube, unless
            it has a part such as `BeamKernel` whose `unscaled_inputs` is true.
        period: When it learns, the length of a cycle, in the unit of the times or as a `timedelta`.
        batch_size: The number of independent trials. Points and readings then lead with that
            axis, the model has that batch shape, and each trial has its own hyperparameters and
            restarts. They share their times. NaN in `train_Y` marks what a trial has forgotten.

    Example:
        >>> data = DataManager(bounds=[[20.0], [90.0]], thresholds=[40.0])
    """

    store: Store
    profile = Profile()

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
        factory: Factory | None = None,
        max_points: int | None = None,
        seed: int = 0,
        batch_size: int | None = None,
        kernel: Kernel | None = None,
        period: float | timedelta | None = None,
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
        noise = data_checks.check_noise(noise_variance)
        self.noise_variance = noise
        self.kernels = tuple(kernels)
        data_checks.check_way(
            memory,
            factory,
            bounds=bounds is not None,
            noise=noise is not None,
            kernels=kernels is not _ANY_OUTPUTS,
            learnt=kernel is not None or period is not None,
        )
        self.kernel = kernel
        if kernel is not None and self.bounds is not None:
            self.kernel = data_checks.check_kernel(kernel, self.bounds)
        self.period = check_period(period)
        if max_points is not None:
            max_points = check_integer("max_points", max_points, 2 * NEWEST_KEPT, MAX_POINTS)
        self._max_points = max_points
        self.seed = check_seed(seed)
        shape = (*self._trials, 0, check_integer("dim", dim))
        self._like = torch.empty(shape, device=device, dtype=dtype)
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
        self._open_store(next(iter(counts.values()), len(_ANY_OUTPUTS)))
        if thresholds is not None:
            self.set_thresholds(thresholds)

    @property
    def train_X(self) -> Tensor:
        return self.store.kept[0]

    @property
    def train_Y(self) -> Tensor:
        return self.store.kept[1]

    @property
    def slot(self) -> int:
        return self.store.slot

    @property
    def restart_slot(self) -> Any:
        # The slot of a rule's last restart: the paper's t₀, counted from 0. In a batch, a tensor.
        never = self._like.new_zeros(self._trials, dtype=torch.long) if self._trials else 0
        return getattr(self.store, "restart_slot", never)

    @property
    def max_points(self) -> int | None:
        return getattr(self.store, "capacity", self._max_points)

    @property
    def weights(self) -> Tensor:
        """How much each row counts under the rule: 1 for the last slot's."""
        return self.store.weights

    @property
    def spread(self) -> Tensor:
        """The scale `[outputs]` that each output is standardised by, or 1 without bounds.

        It is the reward's deviation, and each constraint's root mean square about its threshold.
        """
        return self.store.ruler.units.spread.to(self._like, copy=True)

    @property
    def now(self) -> float:
        """The time of the coming reading: the slot or, once it has learnt from readings with
        times, one usual gap after the latest."""
        return self.store.now

    @outside_inference
    def to(self, *args: Any, **kwargs: Any) -> Self:
        """Move the data to a device or dtype, in place. The arguments are `torch.Tensor.to`'s.

        Example:
            >>> data.to("cpu")
        """
        like = self._like.to(*args, **kwargs)
        check_dtype(like.dtype)
        if self.bounds is not None:
            for name in ("bounds", "train_X", "train_Y"):
                check_range(name, getattr(self, name), like.dtype)
            self.bounds = self.bounds.to(like.device)
        self.store.move(like.device, like.dtype)
        self._like = like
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
        limits = real_tensor("thresholds", thresholds).to(self._like.device, torch.float64)
        count = len(self.kernels) - 1
        if limits.shape not in ((count,), (*self._trials, count)) or not limits.isfinite().all():
            raise ValueError(
                f"thresholds must be a list of {count} finite numbers, one for each constraint, "
                f"got {thresholds!r:.80}"
            )
        check_range("thresholds", limits, self._like.dtype)
        limits = torch.nn.functional.pad(limits, (1, 0)).expand(*self._trials, -1)
        self.store.set_thresholds(limits)
        self._counted = True

    @outside_inference
    def add(self, X: Tensor, Y: Tensor, time: Time = None, *, Yvar: Tensor | None = None) -> None:
        """Record readings `Y [n, outputs]` at `X [n, d]`. NaN marks a missing one.

        Args:
            X: The points.
            Y: The reward, and then each constraint's own value.
            time: When they were taken: one time, or `[n]`. By default it is `now`. When it learns,
                any unit will do, and so will dates. A rule counts in slots, and advances to a
                later one.
            Yvar: Each reading's known variance, in the shape of Y, or NaN where it is not known.

        Example:
            >>> data.add([[30.0], [60.0]], [[9100.0, 21.0], [9287.0, 37.5]])
        """
        readings = self.checked(X, Y, Yvar, time, follows=self._follows_readings)
        if not self._counted:
            slot = self.slot
            self._open_store(readings.Y.shape[-1])
            self.store.advance(slot)
            self._counted = True
        if readings.X.device != self._like.device:
            self.to(readings.X.device)
        self._follows_readings = False
        self.store.add(readings)

    def advance(self, slots: int = 1) -> None:
        """Let slots pass, forgetting what the rule says to.

        Args:
            slots: How many.

        Example:
            >>> data.advance()
        """
        self.store.advance(check_integer("slots", slots, 0))

    @outside_inference
    def model(self, time: Time = None) -> Any:
        """The model on the current data. With a rule, it is a list of one model for each output.

        Args:
            time: When it learns, the time to predict for. By default it is `now`.

        Example:
            >>> data.model().posterior(data.train_X).mean.shape  # [2, 2]
        """
        return self.store.model(None if time is None else float(check_times(time)))

    def checked(self, X: Any, Y: Any, Yvar: Any, time: Time, follows: bool) -> Readings:
        # What the store takes. If it `follows`, they stay on a device that they come from.
        device = check_device(None, self._like, X, Y) if follows else self._like.device
        X = real_tensor("X", X).to(device, torch.float64, copy=True)
        Y = real_tensor("Y", Y).to(device, torch.float64, copy=True)
        Yvar = data_checks.check_variances(Yvar, Y)
        outputs = len(self.kernels) if self._counted else None
        data_checks.check_readings(X, Y, Yvar, self._like, outputs, scaled=self.bounds is not None)
        if self.memory is None and X.shape[-2] > MAX_ROWS_AT_ONCE:
            raise ValueError(
                f"give at most {MAX_ROWS_AT_ONCE:,} readings at once; the latest matter most"
            )
        if time is None:
            return Readings(X, Y, Yvar, None)
        times = check_times(time, X.shape[-2]).to(device, copy=True)
        return Readings(X, Y, Yvar, times.expand(X.shape[:-1]))

    def _open_store(self, outputs: Any) -> None:
        outputs = check_integer("the number of outputs", outputs, 1, MAX_OUTPUTS)
        if self.memory is None and self.batch_size:
            numbers = self.batch_size * outputs * (self._max_points or USUAL_POINTS) ** 2
            check_size("the batch's covariances", numbers, "use a smaller batch_size or max_points")
        if len(self.kernels) != outputs:
            self.kernels = (None,) * outputs
        if self.memory is not None:
            rule = self.memory, self.noise_variance, self.kernels
            self.store = RuleStore(self._like, *rule, self.bounds, self.factory)
        elif self.bounds is not None:
            settings = self.bounds, self.kernel, self.period, self._max_points, self.profile
            self.store = LearningStore(self._like, outputs, *settings)
