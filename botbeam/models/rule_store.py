"""The store that forgets by a rule, and learns nothing."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from botorch.models.model import Model
from gpytorch.kernels import Kernel
from torch import Tensor

from botbeam.models import rule_models
from botbeam.models.exact_gp import BeamGP
from botbeam.models.memory import Memory, planned_restart
from botbeam.models.store import Readings, Store
from botbeam.models.trial_models import TrialModels
from botbeam.models.units import Ruler, Units, kernel_bounds

_NEGLIGIBLE_WEIGHT = 1e-14
# In squared spreads, where a factory was given no noise_variance.
_STAND_IN_NOISE = 0.01
# A known variance counts as at least this share of λ, so that no weight is infinite.
_LEAST_VARIANCE = 1e-8


class RuleStore(Store):
    """Its arguments are `DataManager`'s, checked.

    Args:
        like: No points, `[*trials, 0, d]`, on the device and in the dtype of the data.
        kernels: One for each output.
    """

    def __init__(
        self,
        like: Tensor,
        memory: Memory,
        noise_variance: float | tuple[float, ...] | None,
        kernels: Sequence[Kernel | None],
        bounds: Tensor | None,
        factory: rule_models.Factory | None,
    ) -> None:
        self.memory = memory
        self.noise_variance = noise_variance
        self.kernels = kernels
        self.bounds = bounds
        self.factory = factory
        self.warns_of_scale = bounds is None and factory is None
        self._trials = like.shape[:-2]
        self.X = like
        self.Y = like.new_empty(*self._trials, 0, len(kernels))
        self.Yvar = self.Y
        #: Each row's slot.
        self.slots = like.new_empty(0, dtype=torch.long)
        #: The paper's t₀, counted from 0. In a batch, a tensor.
        self.restart_slot: Any = self.slots.new_zeros(self._trials) if self._trials else 0
        self.evidence = like.new_zeros(*self._trials, len(kernels))
        self.ruler = Ruler.blank(self.evidence.double())

    @property
    def kept(self) -> tuple[Tensor, Tensor]:
        return self.X, self.Y

    @property
    def weights(self) -> Tensor:
        discount, window = self.memory.fading()
        ages = (self.slot - 1 - self.slots).clamp_min(0).to(self.X)
        return discount**ages * (ages < window)

    @property
    def now(self) -> float:
        return float(self.slot)

    def add(self, readings: Readings) -> None:
        X, Y, Yvar, times = readings
        if self.factory is not None:
            rule_models.check_takes_variances(self.factory, Yvar)
        slots = [self.slot] * X.shape[-2]
        if times is not None:
            slots = [math.floor(time) for time in torch.atleast_2d(times)[0].tolist()]
        for row in sorted(range(len(slots)), key=slots.__getitem__):
            x, y, variances = (part[..., row, None, :] for part in (X, Y, Yvar))
            self._add_row(x, y, variances, slots[row])
        if self.warns_of_scale and rule_models.far_from_prior(self.X, self._excess(), self.kernels):
            self.warns_of_scale = False
            warnings.warn(
                "these data are far from the scale of the GP's prior, so it will predict badly; "
                "give DataManager bounds, and it scales the inputs and the outputs",
                stacklevel=4,
            )

    def advance(self, slots: int) -> None:
        restart = planned_restart(self.memory, self.slot, self.slot + slots)
        self.slot += slots
        if restart is not None:
            self._restart(restart)
        else:
            self._drop_faded()

    def model(self, time: float | None = None) -> Model:
        if self._trials and self.factory is not None:
            models = [self._models(trial) for trial in range(len(self.X))]
            return TrialModels(models, self.ruler.units.spread.to(self.X))
        return self._models(...)

    def set_thresholds(self, thresholds: Tensor) -> None:
        self.ruler = replace(self.ruler, thresholds=thresholds)

    def move(self, device: torch.device, dtype: torch.dtype) -> None:
        for name in ("X", "Y", "Yvar", "evidence"):
            setattr(self, name, getattr(self, name).to(device, dtype))
        self.slots = self.slots.to(device)
        self.ruler = self.ruler.to(device)
        if self.bounds is not None:
            self.bounds = self.bounds.to(device)
        if self._trials:
            self.restart_slot = self.restart_slot.to(device)

    def _add_row(self, x: Tensor, y: Tensor, variance: Tensor, slot: int) -> None:
        if slot > self.slot:
            self.advance(slot - self.slot)
        too_old = (slot < self.restart_slot) & (self.restart_slot > 0)
        if self._trials:
            y = y.masked_fill(too_old[:, None, None], math.nan)
        elif too_old:
            return
        x = x.to(self.X)
        y = self.ruler.plausible(y.mT).mT.to(x)
        variance = variance.to(x)
        if self.memory.detects:
            surprise = self._surprise(x, y, variance)
            self.evidence, changed = self.memory.detect(self.evidence, surprise)
            if changed.any():
                self._restart(slot, changed)
        self.X = torch.cat([self.X, x], -2)
        self.Y = torch.cat([self.Y, y], -2)
        self.Yvar = torch.cat([self.Yvar, variance], -2)
        self.slots = torch.cat([self.slots, self.slots.new_full((1,), slot)])
        if slot < self.slot:
            self._drop_faded()
        if self.bounds is not None and len(self.slots):
            believed = self.ruler.tamed(self.Y.double().mT)
            self.ruler = self.ruler.measured(believed)
            self.Y = believed.mT.to(x)

    def _excess(self) -> Tensor:
        return self.Y - self.ruler.thresholds[..., None, :].to(self.Y)

    def _models(self, trials: Any) -> Model:
        """A list of each output's model, for one trial's number, or with `...` for all."""
        X = self.X[trials]
        models = []
        for output, y in enumerate(self._excess()[trials].split(1, -1)):
            variances = self.Yvar[trials][..., output]
            own = self.factory and rule_models.users_model(self.factory, X, y, variances)
            units = Units(*(part[trials, output] for part in self.ruler.units))
            models.append(self._fixed_gp(output, X, y, variances, units) if own is None else own)
        return rule_models.as_list(models)

    def _fixed_gp(
        self, output: int, X: Tensor, y: Tensor, variances: Tensor, units: Units
    ) -> Model:
        noise = self.noise_variance or _STAND_IN_NOISE * float(units.spread) ** 2
        noise = noise[output] if isinstance(noise, tuple) else noise
        weights = self.weights / (variances / noise).nan_to_num(1.0).clamp_min(_LEAST_VARIANCE)
        kernel = self.kernels[output]
        if self.bounds is None:
            return BeamGP(X, y, noise, kernel, weights)
        kernel = rule_models.unit_cube_kernel(self.bounds.shape[1]) if kernel is None else kernel
        bounds = kernel_bounds(kernel, self.bounds)
        return rule_models.ScaledGP(bounds, units, X, y, noise, kernel, weights)

    @torch.no_grad()
    def _surprise(self, x: Tensor, y: Tensor, known: Tensor) -> Tensor:
        model: Any = self.model()
        posterior = model.posterior(x, observation_noise=True)
        variance = posterior.variance
        if known.isfinite().any():
            variance = variance.where(known.isnan(), model.posterior(x).variance + known)
        errors = (y - posterior.mean)[..., 0, :] - self.ruler.thresholds.to(y)
        surprise = errors / variance[..., 0, :].sqrt()
        # Until its scale is known, every reading of an output would be a surprise.
        return surprise if self.bounds is None else surprise.where(self.ruler.settled, torch.nan)

    def _restart(self, slot: int, trials: Tensor | None = None) -> None:
        """Forget everything, in the trials of a mask or in all."""
        if trials is None or not self._trials:
            self._keep(slice(0))
            self.restart_slot = 0 * self.restart_slot + slot
            return
        self.restart_slot = self.restart_slot.masked_fill(trials, slot)
        self.Y = self.Y.masked_fill(trials[:, None, None], math.nan)
        self._keep(self.Y.isfinite().any(-1).any(0).nonzero()[:, 0])

    def _drop_faded(self) -> None:
        if self.memory.fading() != (1, math.inf):
            self._keep((self.weights > _NEGLIGIBLE_WEIGHT).nonzero()[:, 0])

    def _keep(self, rows: Tensor | slice) -> None:
        self.X = self.X[..., rows, :]
        self.Y = self.Y[..., rows, :]
        self.Yvar = self.Yvar[..., rows, :]
        self.slots = self.slots[rows]
