"""The scenarios as BoTorch test problems, for other people's optimisers."""

import copy
from collections.abc import Callable
from typing import Self

import torch
from botorch.test_functions.base import ConstrainedBaseTestProblem
from torch import Tensor

from botbeam._core.checks import Device, check_dtype, check_integer, check_number
from botbeam._core.random import seeded_rows
from botbeam._core.stateful import moved
from botbeam.experiments.scoring.oracle import Oracle
from botbeam.radio.environment import Environment
from botbeam.radio.scenarios import Scenario, get_scenario


class BeamProblem(ConstrainedBaseTestProblem):
    """Maximise the target's amplitude over `X [..., 1]`, a beam number, in the current slot.

    Each victim's slack is its limit less its amplitude, so by BoTorch's convention for test
    problems a beam is feasible when all are ≥ 0. The channel changes only on `advance`.
    `to` moves a copy of the environment with the problem.

    Args:
        scenario: A name from `SCENARIOS`, a `Scenario`, or an `Environment` of one link.
        seed: Seeds the scenario's channel, and the noise.
        noise_std: Gaussian noise on the objective and on each slack.
        negate: Negates the objective, for an optimiser that minimises.

    Example:
        >>> problem = BeamProblem("abrupt", noise_std=0.1)
        >>> rewards = problem(problem.choices)
        >>> slacks = problem.evaluate_slack(problem.choices)
    """

    dim = 1
    num_objectives = 1
    discrete_inds = [0]  # noqa: RUF012
    _is_minimization_by_default = False
    _worst_feasible_value = 0.0

    def __init__(
        self,
        scenario: str | Scenario | Environment = "abrupt",
        *,
        seed: int = 0,
        noise_std: float | None = None,
        negate: bool = False,
        device: Device = None,
        dtype: torch.dtype = torch.float64,
    ) -> None:
        if not isinstance(scenario, Environment):
            scenario = get_scenario(scenario).environment(seed=seed, device=device, dtype=dtype)
        if scenario.batch_size is not None:
            raise ValueError("scenario must be a single link, not a batch")
        self._bounds = [(0.0, float(len(scenario.codebook) - 1))]
        std = None if noise_std is None else check_number("noise_std", noise_std, minimum=0)
        super().__init__(noise_std=std, negate=negate, dtype=scenario.dtype)
        self.environment = scenario
        self.slot = 0
        self.constraint_noise_std = std
        self._std = std
        self.num_constraints = len(scenario.thresholds)
        self._optima = Oracle.of(scenario).single
        self._seed = seed
        self._draws = 0
        self.to(scenario.device)

    @property
    def choices(self) -> Tensor:
        """Every beam as a point, `beams × 1`."""
        return torch.arange(len(self.environment.codebook), device="cpu").to(self._optima)[:, None]

    @property
    def optimal_value(self) -> float:
        """The best compliant beam's value in this slot, or 0 if none complies."""
        return float(self._optima[self.slot]) * (-1 if self.negate else 1)

    def advance(self, slots: int = 1) -> None:
        """Move the channel on.

        Args:
            slots: By how many slots.

        Example:
            >>> problem.advance()
        """
        self.slot += check_integer("slots", slots, 0, self.environment.num_slots - 1 - self.slot)

    def forward(self, X: Tensor, noise: bool = True) -> Tensor:
        return self._noisy(super().forward(X, noise=False), noise)

    def evaluate_slack(self, X: Tensor, noise: bool = True) -> Tensor:
        return self._noisy(self.evaluate_slack_true(X), noise)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        optima = fn(self._optima)
        if optima is not self._optima:
            device = optima.device
            dtype = check_dtype(optima.dtype)
            environment = copy.copy(self.environment)
            for name, value in vars(self.environment).items():
                if isinstance(value, Tensor):
                    setattr(environment, name, moved(value, device, dtype))
            environment.device = device
            environment.dtype = dtype
            self.environment = environment
            self._optima = optima
        return super()._apply(fn, recurse)

    def _noisy(self, values: Tensor, noise: bool) -> Tensor:
        """BoTorch would draw from the global generator."""
        if not noise or self._std is None:
            return values
        self._draws += 1
        return values + self._std * seeded_rows(
            torch.randn, (values.numel(),), self._seed, 1, "problem", self._draws
        ).view_as(values).to(values)

    def _amplitudes(self, X: Tensor) -> Tensor:
        return self.environment.amplitudes(slice(self.slot, self.slot + 1))[0].T[
            X[..., 0].round().long()
        ]

    def _evaluate_true(self, X: Tensor) -> Tensor:
        return self._amplitudes(X)[..., 0]

    def _evaluate_slack_true(self, X: Tensor) -> Tensor:
        return self.environment.thresholds - self._amplitudes(X)[..., 1:]
