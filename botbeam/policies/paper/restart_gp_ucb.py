"""Algorithm 1 of Deng et al.: restart GP-UCB with constraints."""

import copy
import dataclasses
import functools
import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, Self

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from botbeam._core.checks import Device, check_integer, check_size
from botbeam._core.locks import atomic
from botbeam._core.units import convert
from botbeam.acquisition.primal_dual import PrimalDualUCB
from botbeam.models.kernels import paper_kernel
from botbeam.models.memory import Memory, PeriodicRestart
from botbeam.policies.base import Probe
from botbeam.policies.intake import Strongest, Told
from botbeam.policies.model_policy import ModelPolicy
from botbeam.policies.paper.basis import TabulatedKernel
from botbeam.policies.paper.compiled_engine import CompiledEngine, can_compile
from botbeam.policies.paper.exact_engine import ExactSlot
from botbeam.policies.paper.incremental_gp import IncrementalGP
from botbeam.policies.paper.outcomes import outcomes
from botbeam.policies.paper.paper_gp import in_range
from botbeam.policies.paper.practical import PracticalSettings
from botbeam.policies.paper.rebuilt_gp import RebuiltGP
from botbeam.policies.paper.rules import RULES, PeriodByLink, periods_of
from botbeam.policies.paper.schedule import (
    confidence_widths,
    information_gains,
    oldest_age,
    restart_period,
    stacked_bases,
)
from botbeam.policies.paper.settings import TIE_SHARE, ByLink, LinkSettings, by_link, derived
from botbeam.policies.ties import TieBreaker
from botbeam.radio.codebook import Codebook, CodebookLike

MAX_HORIZON = 1_000_000
ENGINES = ("incremental", "torch", "exact")
_SAVED_SETTINGS = (
    "horizon",
    "reward_bound",
    "constraint_bound",
    "slack",
    "noise_std",
    "scale",
    "noise_variance",
    "dual_bound",
    "dual_step",
    "information_gain",
    "reset_dual",
    "engine",
)


class RestartGPUCB(ModelPolicy):
    """Maximises `f̂ − φ·ĝ`, where f is the target's amplitude and g the victims' worst excess.

    It limits g on average over the horizon, not in every slot. Whatever the `unit`, the bounds,
    slack, noise and budget are amplitudes divided by `scale`. For the other arguments see `Policy`.
    `RestartGPUCB.practical` needs none of these constants.

    g needs every victim's level on one beam. So `tell_strongest` teaches it f, and g only if there
    is just one victim. With more victims and reports alone, use `BeamTracker`.

    In a batch, each number but the horizon may be a list with one for each link. So a sweep of
    η, β or W is one run.

    Args:
        horizon: T.
        reward_bound: B, a bound on the RKHS norm of f.
        constraint_bound: G, the same for g.
        slack: τ, by which some beam always stays under the limits.
        noise_std: R, the readings' sub-Gaussian scale.
        variation_budget: B_Δ, if it is known.
        failure_probability: δ.
        scale: The amplitude that counts as 1, since the kernels have `k(x, x) = 1`. With None,
            each link scales f and g by their largest readings since the restart before last.
        noise_variance: λ. By default R².
        reward_kernel: A GPyTorch kernel on `Codebook.points()`. By default the SE with l = 1.
        constraint_kernel: The same for g.
        information_gain: A fixed γ, in place of the greedy γ_t.
        reward_width: A fixed β, in place of `B + R/√λ · √(2 log(1/δ) + 2γ_(t−t₀))`.
        constraint_width: A fixed β̃, in place of the same with G.
        dual_bound: ρ. By default `4B/τ`.
        dual_step: η. By default `ρ/(G√T)`.
        restart_every: W. By default `γ_T^¼ √T`, over `√B_Δ` if that is known.
        memory: Another way to forget, in place of W. `NeverRestart()` gives CKB-UCB.
        reset_dual: Whether a restart also sets φ to 0. The paper's proof needs it not to.
        engine: "incremental" is compiled on a CPU, and "torch" is the same in plain torch on any
            device. "exact" is the slow reference: `PrimalDualUCB` on a `DataManager`'s ExactGPs.

    Example:
        >>> constants = dict(reward_bound=3, constraint_bound=3, slack=0.3, noise_std=0.1)
        >>> policy = RestartGPUCB(16, [1.0], unit="amplitude", horizon=500, **constants)
        >>> policy.tell(policy.ask(), 2.1, [0.4])
    """

    saved_as = "RestartGPUCB"
    _state_names = ("model", "_ties", "_widths", "_dual")
    _bound_names = ("_compiled", "_live_choice", "_by_link")
    accepts_negative_amplitude = True
    model: IncrementalGP | RebuiltGP
    _compiled: CompiledEngine | None

    def __init__(
        self,
        codebook: CodebookLike,
        thresholds: Any = (),
        *,
        unit: str,
        horizon: int,
        reward_bound: ByLink,
        constraint_bound: ByLink,
        slack: ByLink,
        noise_std: ByLink,
        variation_budget: ByLink | None = None,
        failure_probability: ByLink = 0.05,
        scale: ByLink | None = 1.0,
        noise_variance: ByLink | None = None,
        reward_kernel: Kernel | None = None,
        constraint_kernel: Kernel | None = None,
        information_gain: ByLink | None = None,
        reward_width: ByLink | None = None,
        constraint_width: ByLink | None = None,
        dual_bound: ByLink | None = None,
        dual_step: ByLink | None = None,
        restart_every: int | Sequence[int] | Tensor | None = None,
        memory: Memory | None = None,
        reset_dual: bool = False,
        engine: str = "incremental",
        seed: int = 0,
        batch_size: int | None = None,
        device: Device = None,
        dtype: torch.dtype = torch.float64,
    ) -> None:
        super().__init__(
            codebook,
            thresholds,
            unit=unit,
            seed=seed,
            batch_size=batch_size,
            device=device,
            dtype=dtype,
        )
        self.horizon = check_integer("horizon", horizon, 1, MAX_HORIZON)
        self._compiled = None

        def given(name: str, value: Any, default: Any = None, **limits: Any) -> Any:
            optional = value is None and default is not None
            return default if optional else by_link(name, value, self.batch_size, **limits)

        self.reward_bound = given("reward_bound", reward_bound, above=0)
        self.constraint_bound = given("constraint_bound", constraint_bound, above=0)
        self.slack = given("slack", slack, above=0)
        self.noise_std = given("noise_std", noise_std, above=0)
        self.scale = None if scale is None else given("scale", scale, above=0)
        squared = derived(lambda r: r**2, self.noise_std)
        self.noise_variance = given("noise_variance", noise_variance, squared, above=0)
        paper_bound = derived(lambda b, tau: 4 * b / tau, self.reward_bound, self.slack)
        self._dual_bound = given("dual_bound", dual_bound, paper_bound, above=0)
        paper_step = derived(
            lambda rho, g: rho / (g * math.sqrt(horizon)), self._dual_bound, self.constraint_bound
        )
        self._dual_step = given("dual_step", dual_step, paper_step, minimum=0)
        self.reset_dual = bool(reset_dual)
        self.engine = engine
        budget = given("variation_budget", variation_budget, 1.0, minimum=0)
        delta = given("failure_probability", failure_probability, above=0, maximum=1)
        # NaN stands for the paper's own value.
        gain = given("information_gain", information_gain, math.nan, minimum=0)
        fixed_widths = (
            given("reward_width", reward_width, math.nan, minimum=0),
            given("constraint_width", constraint_width, math.nan, minimum=0),
        )
        if engine not in ENGINES:
            raise ValueError(f'engine must be "incremental", "torch" or "exact", got {engine!r}')
        if memory is not None and (restart_every is not None or not isinstance(memory, Memory)):
            raise ValueError("memory must be a rule such as NeverRestart(), without restart_every")

        points = self.codebook.points().cpu()
        kernels = [
            _own_kernel("reward_kernel", reward_kernel),
            _own_kernel("constraint_kernel", constraint_kernel),
        ]
        self._basis = stacked_bases(kernels, points)

        @functools.cache
        def gains_of(noise: float, fixed: float) -> Tensor:
            if math.isnan(fixed):
                return information_gains(self._basis, noise, self.horizon)
            return self._basis.new_full((), fixed).expand(self.horizon + 1, 2)

        gains = derived(gains_of, self.noise_variance, gain)
        #: γ̂_T, the larger of the two kernels' gains at the horizon.
        self.information_gain = derived(lambda each: float(each[-1].max()), gains)
        paper_period = derived(restart_period, self.information_gain, self.horizon, budget)
        period = given("restart_every", restart_every, paper_period, check=check_integer)
        if memory is None:
            memory = PeriodByLink(period) if isinstance(period, tuple) else PeriodicRestart(period)
        if isinstance(memory, PeriodByLink):
            given("restart_every", memory.restart_every, check=check_integer)
        self.memory = memory
        self._widths = self._schedule(gains, delta, fixed_widths).to(self.device, dtype)
        self._dual = self._widths.new_zeros(self._links, 1)
        self._ties = TieBreaker(len(self.codebook), self.seed, self._links, self.device)
        shared = self.noise_variance, self.memory, self.batch_size, scale is None
        if engine == "exact":
            self.model = RebuiltGP(points.to(self._dual), kernels, *shared)
        else:
            self.model = IncrementalGP(self._basis.to(self._dual, copy=True), *shared)
        self._bind()

    @classmethod
    def practical(
        cls,
        codebook: CodebookLike,
        thresholds: Any = (),
        *,
        unit: str,
        engine: str = "incremental",
        seed: int = 0,
        batch_size: int | None = None,
        device: Device = None,
        dtype: torch.dtype = torch.float64,
    ) -> Self:
        """The same algorithm for a radio that knows none of the constants, and has no horizon.

        It takes its scale from the readings. Its widths, restart period and dual step are fixed,
        and come from a search on the simulator, so the paper's bounds do not cover it.

        Example:
            >>> policy = RestartGPUCB.practical(64, [-70], unit="dBm")
        """
        return cls(
            codebook,
            thresholds,
            unit=unit,
            engine=engine,
            seed=seed,
            batch_size=batch_size,
            device=device,
            dtype=dtype,
            **PracticalSettings().arguments(Codebook(codebook)),
        )

    @property
    def dual_step(self) -> Any:
        """η. It can be changed at any time."""
        return self._dual_step

    @dual_step.setter
    @atomic
    def dual_step(self, value: ByLink) -> None:
        self._dual_step = by_link("dual_step", value, self.batch_size, minimum=0)
        self._bind()

    @property
    def dual_bound(self) -> Any:
        """ρ. It can be changed at any time."""
        return self._dual_bound

    @dual_bound.setter
    @atomic
    def dual_bound(self, value: ByLink) -> None:
        self._dual_bound = by_link("dual_bound", value, self.batch_size, above=0)
        self._bind()

    @property
    @atomic
    def dual(self) -> Tensor:
        """A copy of φ: a scalar, or `[batch_size]`."""
        return self._unbatch(self._dual[:, 0]).clone()

    @property
    @atomic
    def widths(self) -> Tensor:
        """This slot's `(β, β̃)`, or a pair for each link."""
        return self._unbatch(self._widths_by_link()[..., 0].T.abs())

    @property
    @atomic
    def acquisition(self) -> PrimalDualUCB:
        """This slot's acquisition function on `model.choices`, for a single link."""
        if self.batch_size is not None:
            raise ValueError("acquisition describes a single link; leave out batch_size")
        beta, beta_tilde = self.widths.tolist()
        return PrimalDualUCB(
            self.model,
            beta,
            beta_tilde,
            self.reward_bound,
            self.constraint_bound,
            dual_step=self.dual_step,
            dual_bound=self.dual_bound,
            dual=min(float(self.dual), self.dual_bound),
        )

    def follow_limits(self, victims: list[str], limits: dict[str, float]) -> None:
        if dict(zip(victims, self._thresholds[0].tolist(), strict=True)) != limits and self.slot:
            raise ValueError("RestartGPUCB cannot change its limits mid-run; use BeamTracker")
        wanted = self._check_thresholds(list(limits.values()))
        if not torch.equal(wanted, self._thresholds):
            self._thresholds = wanted
            self._open_intake()
            self._bind()

    def blank_copy(self) -> Self:
        settings, _ = self._saved_settings()
        blank = type(self)(
            self.codebook,
            **settings | {"memory": self.memory} | _tabulated(self.codebook, self._basis),
            unit=self.unit,
            seed=self.seed,
            batch_size=self.batch_size,
            device=self.device,
            dtype=self.dtype,
        )
        # The settings that made the widths are not kept.
        blank._basis = self._basis
        blank._widths = self._widths.clone()
        blank._bind()
        return blank

    def _schedule(self, gains: Any, delta: Any, fixed_widths: tuple[Any, Any]) -> Tensor:
        """`(β, −β̃)` at each age, `[ages, 2, 1 or links, 1]`."""
        ages = 1 + oldest_age(self.memory, periods_of(self.memory, self._links), self.horizon)
        bounds = self.reward_bound, self.constraint_bound
        settings = gains, self.noise_std, self.noise_variance, delta, *bounds, *fixed_widths
        if any(isinstance(each, tuple) for each in settings):
            check_size("the widths", 2 * ages * self._links, "use fewer links or a shorter horizon")

        def widths(gains: Tensor, r: float, noise: float, delta: float, *pairs: float) -> Tensor:
            bounds, fixed = gains.new_tensor(pairs).view(2, 2)
            paper = confidence_widths(bounds, gains[:ages], r / math.sqrt(noise), delta)
            return paper.where(fixed.isnan(), fixed) * gains.new_tensor([1, -1])

        tables = derived(widths, *settings)
        return torch.stack(tables if isinstance(tables, tuple) else [tables], -1)[..., None]

    def _bind(self) -> None:
        columns = [getattr(self, name) or 0.0 for name in LinkSettings._fields]
        table = torch.from_numpy(np.stack([np.broadcast_to(c, self._links) for c in columns], 1))
        self._by_link = LinkSettings(*table.to(self._dual.device).split(1, 1))
        self._compiled = self._live_choice = None
        model = self.model
        if self.engine == "incremental" and isinstance(model, IncrementalGP) and can_compile(model):
            self._compiled = CompiledEngine(
                model,
                self._ties,
                widths=self._widths,
                dual=self._array("_dual"),
                thresholds=self._thresholds,
                unit=self.unit,
                settings=table,
                slot=self.slot,
                kind=self._intake.kind,
            )
            if self.batch_size is None and type(self) is RestartGPUCB:
                self._live_choice = self._compiled.chosen.data

    def _widths_by_link(self) -> Tensor:
        """`(β, −β̃)`, as `[2, links, 1]`."""
        ages = self.model.ages.clamp_max(len(self._widths) - 1)
        widths = self._widths.expand(-1, -1, self._links, -1)
        return widths.take_along_dim(ages.view(1, 1, -1, 1), 0)[0]

    def _optimistic(self, pending: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """f̂ and ĝ, in float64, so that the trace of noise that breaks ties is not rounded away."""
        mean, variance = self.model.moments()
        if pending is not None:
            variance = self.model.variance_after(pending)
        # Rounding can leave a variance just under zero.
        sigma = variance.double().abs().sqrt()
        reward, constraint = mean + self._widths_by_link() * sigma
        own = self._by_link
        return (
            reward.clamp(-own.reward_bound, own.reward_bound),
            constraint.clamp(-own.constraint_bound, own.constraint_bound),
        )

    def _exact_slot(self, settings: LinkSettings[Tensor]) -> ExactSlot:
        assert isinstance(self.model, RebuiltGP)
        return ExactSlot(self.model, self._widths_by_link()[..., 0].T.abs(), self._dual, settings)

    def _scores(self, pending: Tensor | None = None) -> Tensor:
        if isinstance(self.model, RebuiltGP):
            values = self._exact_slot(self._by_link).values(pending)
        else:
            reward, constraint = self._optimistic(pending)
            values = reward - self._dual * constraint
        return values + self._trace_of_noise()

    def _trace_of_noise(self) -> Tensor:
        tie_size = TIE_SHARE * (self._by_link.reward_bound + self._by_link.constraint_bound)
        return tie_size * self._ties.noise(self.slot)

    def _choose(self) -> Tensor:
        return (
            super()._choose() if self._compiled is None else torch.from_numpy(self._compiled.chosen)
        )

    def _learn(self, probe: Probe) -> None:
        scale = None if self.scale is None else self._by_link.scale[:, 0]
        values = outcomes(probe.readings, self._thresholds, self.unit, scale)
        self.model.observe(probe.beams, values)

    def _play(self, probes: list[Probe], slots: int, moves_dual: bool) -> None:
        """Move φ, take in the probes, and let `slots` pass."""
        if self._compiled is not None:
            self._compiled.step(probes, self.slot, slots, moves_dual, self.reset_dual)
            return
        if probes:
            self._move_dual(torch.stack([probe.beams for probe in probes], 1), moves_dual)
        for probe in probes:
            self._learn(probe)
        self.model.advance(slots)
        if self.reset_dual and slots:
            # A detected change is dated to the slot of its reading, a planned one to the next.
            restarted = self.model.ages < slots + self.memory.detects
            self._dual.masked_fill_(restarted[:, None], 0)

    def _move_dual(self, played: Tensor, moves: bool) -> None:
        """Each of the beams `played [links, count]` moves φ by the ĝ from before their readings."""
        own = self._by_link._replace(dual_step=moves * self._by_link.dual_step)
        if isinstance(self.model, RebuiltGP):
            self._dual.copy_(self._exact_slot(own).move_dual(played))
            return
        _, constraint = self._optimistic()
        for step in (own.dual_step * constraint.gather(1, played)).split(1, 1):
            self._dual.copy_((self._dual + step).clamp_min(0).minimum(own.dual_bound))

    def _step(self, probes: list[Probe]) -> None:
        self._play(probes, 1, True)

    def _step_single(self, told: Told) -> None:
        if self._compiled is None:
            super()._step_single(told)
        elif fault := self._compiled.step_single(told, self.slot, self.reset_dual):
            raise self._intake.refusal(fault, "beam", told)

    def _skip(self, slots: int) -> None:
        self._play([], slots, False)

    def _learn_strongest(self, report: Strongest) -> None:
        """Each level is one reading. No beam was played for it, so φ stays."""
        users = self._thresholds.shape[1] + 1
        readings = report.levels.new_full((report.levels.shape[1], users, self._links), math.nan)
        readings[:, report.user] = report.levels.T
        self._play(list(map(Probe, report.beams.T, readings)), 0, False)

    def _best_beams(self) -> Tensor:
        # Beams on either side of a reading tie, and rounding differs between devices.
        reward, excess = self.model.moments()[0].double()
        reward = reward + self._trace_of_noise()
        best = reward.masked_fill(excess > 0, -math.inf).argmax(1)
        return torch.where((excess <= 0).any(1), best, (excess + self._trace_of_noise()).argmin(1))

    def _predict(self, quantile: float) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        width = NormalDist().inv_cdf(quantile)
        mean, variance = (moment.double() for moment in self.model.moments())
        sigma = variance.clamp_min(1e-30).sqrt()
        limits = convert(self._thresholds, self.unit, "amplitude").T[..., None]
        # A link that has read nothing has no scale, and so no levels.
        peaks = self.model.peaks[0, ..., None]
        scale = self._by_link.scale if self.scale else peaks.where(peaks > 0, math.nan)

        def levels(sigmas: float) -> Tensor:
            # Only the worst excess is modelled, so each victim's row is a bound on its level.
            reward, excess = scale * (mean + sigmas * sigma)
            return convert(
                torch.cat([reward[None], limits + excess]).clamp_min(0), "amplitude", self.unit
            )

        compliance = (
            torch.special.ndtr(-mean[1] / sigma[1]) if len(limits) else torch.ones_like(mean[1])
        )
        return levels(0), levels(-width), levels(width), compliance

    def _saved_settings(self) -> tuple[dict[str, Any], dict[str, Tensor]]:
        rule = type(self.memory)
        if rule not in RULES.values():
            raise ValueError(
                f"a policy with your own memory rule, {rule.__name__}, cannot be saved"
            )
        memory = {"rule": rule.__name__, **dataclasses.asdict(self.memory)}  # type: ignore[call-overload]
        return {name: getattr(self, name) for name in _SAVED_SETTINGS} | {"memory": memory}, {
            "basis": self._basis
        }

    @classmethod
    def _revive(
        cls,
        settings: dict[str, Any],
        arrays: dict[str, Tensor],
        state: dict[str, Tensor],
        slot: int,
    ) -> Self:
        memory = settings.pop("memory")
        kernels = _tabulated(Codebook(settings["codebook"]), arrays["basis"])
        rule = RULES[memory.pop("rule")](**memory)
        policy = cls(**settings, **kernels, memory=rule)
        policy.slot = slot
        policy._basis = arrays["basis"]
        # The settings that made the widths are not kept, so nor is whether the links share them.
        apart = state["widths"].shape[2] > 1
        policy._widths = policy._widths[:, :, :1].expand(-1, -1, policy._links if apart else 1, -1)
        policy._restore(state)
        if not (
            (policy._dual >= 0).all()
            and all(in_range(part, policy.dtype).all() for part in (policy._dual, policy._widths))
            and all((part.abs() <= 1).all() for part in policy._ties._live_state().values())
        ):
            raise ValueError("its dual, its widths or its ties are out of range")
        return policy


def _tabulated(codebook: Codebook, bases: Tensor) -> dict[str, Any]:
    """The two kernels as arguments, from their `bases [2, beams, rank]`."""
    reward, constraint = (TabulatedKernel(codebook.points().cpu(), basis) for basis in bases)
    return {"reward_kernel": reward, "constraint_kernel": constraint}


def _own_kernel(name: str, kernel: Kernel | None) -> Kernel:
    if kernel is None:
        return paper_kernel()
    if not isinstance(kernel, Kernel):
        raise ValueError(f"{name} must be a GPyTorch kernel, got {kernel!r}")
    return copy.deepcopy(kernel).to("cpu", torch.float64)
