"""The default policy, which needs only a codebook, the limits and their unit."""

import math
from collections.abc import Sequence
from typing import Any, Self

import torch
from scipy.special import stdtrit
from torch import Tensor
from torch.nn.functional import pad

from botbeam._checks import Device, check_integer, check_number, check_thresholds, real_tensor
from botbeam._random import per_link
from botbeam._stateful import without_autograd
from botbeam._units import convert
from botbeam.acquisition.compliant_ucb import DEFAULT_WIDTH, CompliantScores, CompliantUCB
from botbeam.acquisition.primal_dual import PrimalDualUCB
from botbeam.models.channel_model import ChannelModel
from botbeam.policies.base import Probe
from botbeam.policies.history import History
from botbeam.policies.model_policy import ModelPolicy
from botbeam.radio.codebook import CodebookLike

# Names the model's state in saved files. Change it whenever that state or its meaning changes:
# files with another name are then opened by replaying their history.
MODEL_VERSION = "path-pattern-1"
_HOPELESS_SIGNAL_WEIGHT = 0.25
_DUAL_STEP, _DUAL_BOUND, _LARGEST_EXCESS = 0.05, 20.0, 30.0


class BeamTracker(ModelPolicy):
    """Keeps a beam on a moving user, and the victims within their limits, with no tuning.

    It maximises `CompliantUCB` of a `ChannelModel`. For the other arguments see `Policy`.

    Args:
        caution: Higher gives up more signal for fewer violations. It can be changed at any time.
        limit: "slot" guards every slot. "average" holds only each victim's long-run mean
            amplitude to its limit, through `PrimalDualUCB`, and ignores `caution`.

    Example:
        >>> tracker = BeamTracker(codebook, thresholds=[-70, -72], unit="dB")
        >>> beam = tracker.ask()
        >>> tracker.tell(beam, rss, interference)
    """

    _saved_as = "BeamTracker"
    _state_names = ("model", "_tie_noise", "_dual")
    model: ChannelModel

    def __init__(
        self,
        codebook: CodebookLike,
        thresholds: Any = (),
        *,
        unit: str,
        caution: float = 1.0,
        limit: str = "slot",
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
        if limit not in ("slot", "average"):
            raise ValueError(f'limit must be "slot" or "average", got {limit!r}')
        self._caution = check_number("caution", caution, minimum=0)
        self._averaging = limit == "average"
        self.model = ChannelModel(
            self.codebook._weights_or_guess(),
            self._unbatch(self._limits_db()),
            batch_size=self.batch_size,
            device=self.device,
            dtype=dtype,
        )
        self._tie_noise = per_link(
            torch.rand, (len(self.codebook),), self.seed, self._links, "ties"
        ).to(self.device, dtype)
        self._dual = torch.zeros_like(self._thresholds, dtype=dtype)
        self._history = History()
        self._chosen: Tensor | None = None
        self._bind()

    @without_autograd
    def _bind(self) -> None:
        self._mean, self._chosen = self.model.moments()[0], None
        self._compliant_scores = CompliantScores(
            self._mean, self._tie_noise, self.caution, DEFAULT_WIDTH
        )

    @property
    def caution(self) -> float:
        """The dial that trades signal for fewer violations."""
        return self._caution

    @caution.setter
    def caution(self, caution: float) -> None:
        self._caution = check_number("caution", caution, minimum=0)
        self._bind()

    @property
    def acquisition(self) -> CompliantUCB | PrimalDualUCB:
        """This slot's acquisition function on `model.choices`."""
        if not self._averaging:
            return CompliantUCB(self.model, self.caution)
        if self.batch_size is not None:
            raise ValueError('with limit="average", acquisition describes a single link')
        return PrimalDualUCB(
            self.model,
            DEFAULT_WIDTH,
            0.0,
            dual_step=_DUAL_STEP,
            dual_bound=_DUAL_BOUND,
            dual=self._dual[0],
        )

    def tell(
        self, beam: Any, rss: Any, interference: Any = (), *, age: int = 0, check: bool = True
    ) -> None:
        """As `Policy.tell`. Readings made `age > 0` slots ago count for less, and end no slot."""
        if age != 0:
            check_integer("age", age, 0, 10**9)
            with torch.inference_mode():
                for probe in self._probes(beam, rss, interference, check):
                    self._learn(probe, age)
        else:
            super().tell(beam, rss, interference, check=check)

    def skip(self, slots: int = 1) -> None:
        """Let slots pass with no readings."""
        slots = check_integer("slots", slots, 0, 10**15)
        self.model.advance(slots)
        self.slot += slots

    def set_thresholds(self, thresholds: Any) -> None:
        """Change the victims' limits, keeping what has been learnt."""
        limits = self._check_thresholds(thresholds)
        if limits.shape != self._thresholds.shape:
            raise ValueError(
                f"thresholds must hold {self._thresholds.shape[1]} limits; "
                "use add_victim or remove_victim to change their number"
            )
        self._thresholds = limits
        limits_db = self._limits_db()
        misplaced = self.model._scale.misplaced(limits_db)
        if misplaced.any():
            self.model._adopt(self._history.replay(self.model, limits_db, self.slot), misplaced)
        self.model._set_limits(limits_db)

    def add_victim(self, threshold: Any) -> None:
        """Protect one more user, whose readings come last. A batch may give one limit a link."""
        limit = real_tensor("threshold", threshold)
        if limit.shape not in ((), (self.batch_size,)):
            raise ValueError(f"threshold must be one number, got shape {list(limit.shape)}")
        limits = torch.cat(
            [self._thresholds, limit.to(self._thresholds).expand(self._links)[:, None]], 1
        )
        self._rearrange(limits, [*range(limits.shape[1] - 1), None])

    def remove_victim(self, victim: int) -> None:
        """Stop protecting the victim at this position in `thresholds`; later ones move up."""
        count = self._thresholds.shape[1]
        if not count:
            raise ValueError("there is no victim to remove")
        victim = check_integer("victim", victim, 0, count - 1)
        kept = [other for other in range(count) if other != victim]
        self._rearrange(self._thresholds[:, kept], kept)

    def _reassign(self, victims: list[str], limits: dict[str, float]) -> None:
        wanted = self._check_thresholds(list(limits.values()))
        if victims != list(limits):
            before = [victims.index(name) if name in victims else None for name in limits]
            held = [
                wanted[:, now] if then is None else self._thresholds[:, then]
                for now, then in enumerate(before)
            ]
            self._rearrange(torch.stack(held, 1) if held else wanted, before)
        if not torch.equal(wanted, self._thresholds):
            self.set_thresholds(wanted[0])

    def _rearrange(self, limits: Tensor, victims: Sequence[int | None]) -> None:
        """Each victim becomes the one that had this position, or a newcomer for None."""
        limits = check_thresholds(limits, self.unit, self._links)
        users = [0, *(None if victim is None else victim + 1 for victim in victims)]
        self.model._rearrange(convert(limits, self.unit, "dB"), users)
        self._history.rearrange(users)
        self._dual = pad(self._dual, (0, 1))[
            :, [-1 if victim is None else victim for victim in victims]
        ]
        self._thresholds = limits

    def _limits_db(self) -> Tensor:
        return convert(self._thresholds, self.unit, "dB")

    def _choose(self) -> Tensor:
        fresh = self.model._fresh
        if self._chosen is None or not (fresh["blend"] and fresh["chosen"]):
            self._chosen = self._scores().argmax(1)
            fresh["chosen"] = True
        return self._chosen

    @without_autograd
    def _scores(self, variance: Tensor | None = None) -> Tensor:
        mean, own_variance = self.model.moments()
        if mean is not self._mean:
            self._bind()
        if variance is not None:
            # A probe still to come lessens the reason to explore, but makes no beam safer yet.
            own_variance = torch.cat([variance[:1], own_variance[1:]])
        if self._averaging:
            return (
                self._lagrangian() + DEFAULT_WIDTH * own_variance[0].sqrt() + 1e-7 * self._tie_noise
            )
        scores = self._compliant_scores(own_variance)
        hopeless = self._compliant_scores.hopeless()
        if hopeless is None or len(mean) == 1 or not self._caution:
            return scores
        # The best of some slim chances is that of the least known beam, however harmful. So go by
        # harm, and let the signal decide between beams that are about as harmful.
        signal = mean[0] + DEFAULT_WIDTH * own_variance[0].sqrt() + 1e-3 * self._tie_noise
        return torch.where(
            hopeless, _HOPELESS_SIGNAL_WEIGHT * signal - self._worst_excess_db(-1.0), scores
        )

    def _worst_excess_db(self, sigmas: float) -> Tensor:
        excess = self.model.levels_db(sigmas)[1:] - self._limits_db().T[..., None]
        return excess.amax(0).clamp_min(-100)

    def _lagrangian(self) -> Tensor:
        mean, _ = self.model.moments()
        return mean[0] - (self._dual.T[..., None] * mean[1:]).sum(0)

    def _learn(self, probe: Probe, age: int = 0) -> None:
        levels_db = convert(probe.readings, self.unit, "dB")
        self.model._observe(probe.beams, levels_db, age, probe.complete)
        self._history.probes.append((self.slot, age, probe.beams, levels_db))
        if self._averaging:
            # On a drifting channel the model's σ never vanishes, so only the readings
            # themselves keep the true average at the limit.
            excess = convert(levels_db[1:].T - self._limits_db(), "dB", "amplitude") - 1
            self._dual.add_(
                excess.clamp_max(_LARGEST_EXCESS).nan_to_num(0.0), alpha=_DUAL_STEP
            ).clamp_(0, _DUAL_BOUND)

    @without_autograd
    def _step(self, probes: list[Probe]) -> None:
        for probe in _strongest_first(probes):
            self._learn(probe)
        self.model.advance()
        # Choosing now spares `ask` a second switch into inference mode.
        self._choose()

    def _compliance(self) -> Tensor:
        """The model's errors have heavy tails, so beliefs are Student's t, with 3 degrees."""
        mean, variance = self.model.moments()
        margin = -mean[1:] / (3 * variance[1:]).sqrt()
        return (0.5 + (margin / (1 + margin**2) + margin.atan()) / math.pi).prod(0)

    def _best_beams(self) -> Tensor:
        mean, variance = self.model.moments()
        if self._averaging or len(mean) == 1:
            return self._lagrangian().argmax(1)
        likely = self._compliance() >= 0.5
        values = CompliantScores(mean, self._tie_noise, self.caution, 0.0)(variance)
        best = values.masked_fill(~likely, -math.inf).argmax(1)
        # A forgotten beam only looks harmless, so here doubt counts against it.
        return torch.where(likely.any(1), best, self._worst_excess_db(2.0).argmin(1))

    def _predict(self, quantile: float) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        width = float(stdtrit(3, quantile))
        level, lower, upper = (
            convert(self.model.levels_db(sigmas), "dB", self.unit) for sigmas in (0, -width, width)
        )
        return level, lower, upper, self._compliance()

    def _saved_settings(self) -> tuple[dict[str, Any], dict[str, Tensor]]:
        limit = "average" if self._averaging else "slot"
        return {
            "caution": self.caution,
            "limit": limit,
            "model": MODEL_VERSION,
        }, self._history.arrays()

    @classmethod
    def _revive(
        cls,
        settings: dict[str, Any],
        arrays: dict[str, Tensor],
        state: dict[str, Tensor],
        slot: int,
    ) -> Self:
        same_model = settings.pop("model") == MODEL_VERSION
        tracker = cls(**settings)
        tracker.slot = slot
        tracker._history.restore(arrays, tracker.device)
        if same_model:
            tracker._restore(state)
        else:
            tracker.model = tracker._history.replay(tracker.model, tracker._limits_db(), slot)
            tracker._dual.copy_(state["dual"])
        return tracker


def _strongest_first(probes: list[Probe]) -> list[Probe]:
    """Ordered by the target's level on each link, so that a sweep's peak sets the scale for the
    rest."""
    if len(probes) == 1:
        return probes
    beams, readings = (
        torch.stack([p.beams for p in probes]),
        torch.stack([p.readings for p in probes]),
    )
    order = readings[:, 0].nan_to_num(-math.inf).argsort(dim=0, descending=True, stable=True)
    return list(map(Probe, beams.gather(0, order), readings.take_along_dim(order[:, None], 0)))
