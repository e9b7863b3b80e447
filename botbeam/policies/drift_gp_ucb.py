"""`DriftOptimizer` as a policy, over where the beams point."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models.model import Model
from gpytorch.kernels import Kernel
from torch import Tensor

from botbeam._core import faults
from botbeam._core.checks import Device, check_integer
from botbeam._core.locks import atomic
from botbeam._core.units import convert
from botbeam.io.atomic import FilePath
from botbeam.models import DataManager
from botbeam.models.drift.store import Profile
from botbeam.models.store import Readings
from botbeam.models.units import sees_unscaled
from botbeam.optim import DriftOptimizer
from botbeam.optim.limits import Steering, WithinBudget
from botbeam.optim.saving import check_same_kernel, described
from botbeam.policies.base import Probe
from botbeam.policies.belief_policy import BeliefPolicy, in_turn
from botbeam.policies.intake import Strongest
from botbeam.radio.codebook import Codebook, CodebookLike

MakeAcquisition = Callable[[Model], AcquisitionFunction]

_KEPT_READINGS = 60
# In beamwidths: beams this far apart share nothing, and this much tells twins apart.
_UNRELATED = 1e3
_HAIR = 1e-6
_LARGEST_AMPLITUDE = 1e100
# A pause gains tokens for at most this many slots.
_LONGEST_PAUSE = 1_000


class _BeamData(DataManager):
    """Beams differ by orders of magnitude. The kernel sees beamwidths, to suit any array."""

    profile = Profile("beam ", doubts_extremes=False, scales_inputs=False)


class BeamOptimizer(DriftOptimizer):
    manager = _BeamData
    # A beam's limits move faster than wariness fades, and it would stop the search for a lost path.
    steering = Steering(width=2.0, caution=0.12, wariness_step=0.0)


class DriftGPUCB(BeliefPolicy):
    """`DriftOptimizer` over a codebook. Its inputs are `codebook.places()`, and its outputs are
    amplitudes. It learns their scales and their pace, and restarts when it detects a jump.

    The paper's bounds do not cover it. It takes no reports of the strongest beams.

    Args:
        limit: "each" or "average", as in `DriftOptimizer`.
        budget: With a `safe_beam`, at most `burst + budget·n` of the beams that `ask` and
            `ask_many` give in any n slots are read over a limit.
        burst: The violations allowed beyond that share, at least 1. By default 10.
        safe_beam: With a budget, a beam that breaks no limit.
        kernel: Any GPyTorch kernel over the places, whose unit is a beam's width. One with a part
            such as `BeamKernel` sees `codebook.points()` instead.
        acquisition: Makes any BoTorch acquisition function from `model`, to choose the beam. A
            budget still holds. Under an average, while the limit has been overspent, it chooses
            among the beams that are expected to keep it.
        max_points: The most readings that the model keeps, from 20 to 1,000.

    Attributes:
        optimizer: The `DriftOptimizer`. Tell the policy, and not it.
        choices: `[beams, d]`, each beam as an input of `model`.

    Example:
        >>> policy = DriftGPUCB(Codebook.dft(AntennaArray(16)), [-70, -70], unit="dBm")
        >>> policy.tell(policy.ask(), -58.0, [-81.0, -77.0])
    """

    saved_as = "DriftGPUCB"
    accepts_negative_amplitude = True

    def __init__(
        self,
        codebook: CodebookLike,
        thresholds: Any = (),
        *,
        unit: str,
        seed: int = 0,
        limit: str = "each",
        budget: float | None = None,
        burst: float | None = None,
        safe_beam: int | None = None,
        kernel: Kernel | None = None,
        acquisition: MakeAcquisition | None = None,
        max_points: int = _KEPT_READINGS,
        batch_size: int | None = None,
        device: Device = None,
        dtype: torch.dtype = torch.float64,
    ) -> None:
        place: dict[str, Any] = {"batch_size": batch_size, "device": device, "dtype": dtype}
        super().__init__(codebook, thresholds, unit=unit, seed=seed, **place)
        if (budget is None) != (safe_beam is None):
            raise ValueError("give a budget together with a safe_beam, which breaks no limit")
        if safe_beam is not None:
            safe_beam = check_integer("safe_beam", safe_beam, 0, len(self.codebook) - 1)
        if acquisition is not None and not callable(acquisition):
            raise ValueError(
                "acquisition must be a function from the model to a BoTorch acquisition function, "
                f"got {acquisition!r:.80}"
            )
        self._safe_beam = safe_beam
        self._kernel = kernel
        self._make_acquisition = acquisition
        self.choices = _inputs_of(self.codebook, kernel).to(self.device)
        settings = {"limit": limit, "budget": budget, "burst": burst, "max_points": max_points}
        checked = self.optimizer = self._new_optimizer(settings, self._thresholds)
        if budget is not None and not self._thresholds.shape[1]:
            # Without a victim the optimiser has no budget to check, so a stand-in checks it.
            checked = self._new_optimizer(settings, self._thresholds.new_ones(self._links, 1))
        self._settings = {name: checked.settings()[name] for name in settings}
        #: Under a budget, the beams `[links, count]` that were handed out in this slot.
        self._sent = self._thresholds.new_zeros(self._links, 0, dtype=torch.long)

    @property
    def model(self) -> Model:
        """A BoTorch model of this slot's amplitudes at `choices`: the target's, and then each
        victim's less its limit. Get it anew in each slot."""
        return self.optimizer.model

    @property
    def acquisition(self) -> AcquisitionFunction:
        """What `ask` maximises over `choices`."""
        make = self._make_acquisition
        return self.optimizer.acquisition if make is None else make(self.model)

    @atomic
    def tell(
        self, beam: Any, rss: Any, interference: Any = (), *, age: int = 0, check: bool = True
    ) -> None:
        """As `Policy.tell`. Under a budget, a list of beams that were not asked for is pilots,
        which cost no token.

        Args:
            age: How many slots ago the readings were made. Late ones end no slot.

        Example:
            >>> policy.tell(12, -60.0, [-79.0, None], age=1)  # the last slot's readings, late
        """
        if not check_integer("age", age, 0, faults.MOST_AGE):
            super().tell(beam, rss, interference, check=check)
            return
        told = self._intake.probes(beam, rss, interference, check)
        self._intake.check("beam", told, check)
        with self.optimizer.transaction():
            self._take_in(self._probes(told), self.slot - age, self.slot)

    @atomic
    def set_thresholds(self, thresholds: Any) -> None:
        """Move the limits. No reading is lost.

        Args:
            thresholds: One for each victim, as it was made with.

        Example:
            >>> policy.set_thresholds([-72, -70])
        """
        limits = self._check_thresholds(thresholds)
        self.optimizer.set_thresholds(self._unbatch(self._amplitudes(limits)))
        self._thresholds = limits

    @classmethod
    def load(
        cls,
        path: FilePath,
        *,
        device: Device = None,
        kernel: Kernel | None = None,
        acquisition: MakeAcquisition | None = None,
    ) -> Self:
        """Read a file that `save` wrote. It holds no code, so give yours again.

        Args:
            path: The file.
            device: Where the state is to live.
            kernel: The one that it was made with, if any.
            acquisition: The same.

        Example:
            >>> policy.save("link.botbeam")
            >>> policy = DriftGPUCB.load("link.botbeam")
        """
        return cls._read(path, device, kernel=kernel, acquisition=acquisition)

    @atomic
    def will_send(self, beams: Sequence[int]) -> None:
        # For a caller whose beams came from `beam_beside`: a budget counts these in this slot.
        self._note_sent(self._sent.new_tensor([beams]))

    def follow_limits(self, victims: list[str], limits: dict[str, float]) -> None:
        thresholds = self._check_thresholds(list(limits.values()))
        if victims == list(limits):
            if not thresholds.equal(self._thresholds):
                self.set_thresholds(thresholds[0])
            return
        former = self.optimizer
        optimizer = self._new_optimizer(self._settings, thresholds)
        rows = former.store.rows
        columns = [0, *(victims.index(name) + 1 if name in victims else -1 for name in limits)]
        Y = torch.nn.functional.pad(rows.raw.T, (0, 1), value=math.nan)[:, columns]
        readings = Readings(rows.X.T, Y, torch.full_like(Y, math.nan), rows.times[0])
        optimizer.relearn(readings, Y.isnan().all(1), timed=False)
        optimizer.go_to_round(self.slot)
        if type(optimizer.limits) is type(former.limits):
            optimizer.limits.take_over(former.limits)
        self.optimizer = optimizer
        self._thresholds = thresholds
        self._open_intake()

    def blank_copy(self) -> Self:
        shared: dict[str, Any] = {"unit": self.unit, "seed": self.seed}
        shared |= {"device": self.device, "dtype": self.dtype}
        code = {"kernel": self._kernel, "acquisition": self._make_acquisition}
        return type(self)(
            self.codebook, safe_beam=self._safe_beam, **shared | code | self._settings
        )

    def _choose(self) -> Tensor:
        return self._promising_beams(1)[:, 0]

    def _promising_beams(self, count: int) -> Tensor:
        beams = super()._promising_beams(count)
        self._note_sent(beams)
        return beams

    def _sweep_beams(self, count: int) -> Tensor:
        return in_turn(partial(self._next, is_pilot=True), count)

    def _choose_beside(self, pending: list[Tensor], avoided: list[Tensor]) -> Tensor:
        return self._next(pending, avoided, is_pilot=False)

    def _next(self, pending: list[Tensor], avoided: list[Tensor], is_pilot: bool) -> Tensor:
        optimizer = self.optimizer
        make = self._make_acquisition
        # A user's function may need gradients of its own, so it is made outside the transaction.
        theirs = None if make is None else make(self.model)
        with optimizer.transaction():
            unread, barred = (self._points(self._stacked(beams)) for beams in (pending, avoided))
            return self._beams(optimizer.propose(unread, barred, theirs, is_pilot))

    def _best_beams(self) -> Tensor:
        optimizer = self.optimizer
        if not optimizer.store.rows.size:
            return self._next([], [], is_pilot=False)
        with optimizer.transaction():
            return self._beams(optimizer.search({}, optimizer.model).best(near_readings=False))

    def _note_sent(self, beams: Tensor) -> None:
        if self._safe_beam is not None and beams.shape[1] >= self._sent.shape[1]:
            self._sent = beams.clone()

    def _step(self, probes: list[Probe]) -> None:
        optimizer = self.optimizer
        sent = self._sent
        if not sent.numel() and len(probes) == 1:
            sent = probes[0].beams[:, None]
        with optimizer.transaction():
            optimizer.record(self._points(sent))
            self._take_in(probes, self.slot, self.slot + 1)
        self._sent = sent[:, :0]

    def _skip(self, slots: int) -> None:
        optimizer = self.optimizer
        with optimizer.transaction():
            for slot in range(0 if self._safe_beam is None else min(slots, _LONGEST_PAUSE)):
                optimizer.record(self._points(self._sent[:, : 0 if slot else None]))
            optimizer.go_to_round(self.slot + slots)
        self._sent = self._sent[:, : 0 if slots else None]

    def _take_in(self, probes: list[Probe], made: int, coming: int) -> None:
        optimizer = self.optimizer
        X = self._points(torch.stack([probe.beams for probe in probes], 1))
        levels = torch.stack([probe.readings.T for probe in probes], 1)
        Y = self._unbatch(self._amplitudes(levels))
        points, was_sent, _ = optimizer.settle(X)
        times = torch.full_like(X[..., 0], made)
        readings = Readings(X, Y, torch.full_like(Y, math.nan), None)
        optimizer.store.slot = coming - 1
        optimizer.learn(readings, was_sent, times, Y.isnan().all(-1))
        if len(probes) > 1 and isinstance(optimizer.limits, WithinBudget):
            Y = Y.where(was_sent[..., None], math.nan)
        optimizer.limits.count(points, Y, was_sent, optimizer.store.ruler)

    def _learn(self, probe: Probe) -> None:
        raise NotImplementedError("a slot's probes are taken in together")

    def _learn_strongest(self, report: Strongest) -> None:
        raise ValueError(
            "DriftGPUCB cannot use reports of the strongest beams, which say of all others only "
            "that they were weaker; use BeamTracker"
        )

    @torch.no_grad()
    def _predict(self, quantile: float) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        X = self.choices[:, None].expand(-1, self._links, -1)
        mean, sigma = (x.permute(2, 1, 0) for x in self.optimizer.store.view().marginals(X))
        compliance = torch.special.ndtr(-mean[1:] / sigma[1:]).prod(0)
        limits = torch.nn.functional.pad(self._amplitudes(self._thresholds), (1, 0))
        mean = mean + limits.T[..., None]
        reach = sigma * torch.special.ndtri(mean.new_full((), quantile))
        level, lower, upper = (
            convert(amplitudes.clamp_min(0), "amplitude", self.unit).to(self.dtype)
            for amplitudes in (mean, mean - reach, mean + reach)
        )
        return level, lower, upper, compliance.to(self.dtype)

    def _new_optimizer(self, settings: dict[str, Any], thresholds: Tensor) -> BeamOptimizer:
        safe: dict[str, Any] = {}
        if self._safe_beam is not None:
            safe = {"safe_action": self.choices[self._safe_beam]}
            safe = safe if thresholds.shape[1] else {"budget": None, "burst": None}
        return BeamOptimizer(
            choices=self.choices,
            thresholds=self._unbatch(self._amplitudes(thresholds)),
            search="everywhere",
            kernel=self._kernel,
            seed=self.seed,
            batch_size=self.batch_size,
            **settings | safe,
        )

    def _amplitudes(self, levels: Tensor) -> Tensor:
        return convert(levels, self.unit, "amplitude").clamp(
            -_LARGEST_AMPLITUDE, _LARGEST_AMPLITUDE
        )

    def _stacked(self, beams: list[Tensor]) -> Tensor:
        return torch.stack(beams, 1) if beams else self._sent[:, :0]

    def _points(self, beams: Tensor) -> Tensor:
        """The optimiser's points for `beams [links, count]`."""
        return self._unbatch(self.choices[beams])

    def _beams(self, X: Tensor) -> Tensor:
        """The beams `[links]` of one point for each link."""
        return (X.view(self._links, 1, -1) == self.choices).all(-1).byte().argmax(-1)

    def _saved_settings(self) -> tuple[dict[str, Any], dict[str, Tensor]]:
        own = {"safe_beam": self._safe_beam, "has_acquisition": self._make_acquisition is not None}
        return self._settings | own | {"kernel": described(self._kernel)}, {}

    def _saved_state(self) -> dict[str, Tensor]:
        content = np.frombuffer(self.optimizer.to_bytes(), np.uint8).copy()
        return {"optimizer": torch.from_numpy(content), "sent": self._sent}

    @classmethod
    def _check_code(cls, source: str, settings: dict[str, Any], code: dict[str, Any]) -> None:
        if (was_given := settings.pop("has_acquisition", False)) != bool(code.get("acquisition")):
            fix = "pass acquisition= again" if was_given else "leave out acquisition"
            raise ValueError(f"{source} was saved with another acquisition function; {fix}")
        check_same_kernel(source, settings.pop("kernel", None), code.get("kernel"))

    @classmethod
    def _revive(
        cls,
        settings: dict[str, Any],
        arrays: dict[str, Tensor],
        state: dict[str, Tensor],
        slot: int,
    ) -> Self:
        policy = cls(**settings)
        content = state["optimizer"].numpy().tobytes()
        optimizer = BeamOptimizer.from_bytes(
            content, "its optimiser", policy.device, policy._kernel
        )
        choices = optimizer.space.arrays()["choices"]
        sent = state["sent"].to(policy._sent)
        fits = (len(choices), optimizer.thresholds.shape) == (
            len(policy.choices),
            policy.thresholds.shape,
        )
        if (
            not fits
            or sent.shape[:-1] != (policy._links,)
            or (sent.clamp(0, len(choices) - 1) != sent).any()
        ):
            raise ValueError("its state does not fit its settings")
        # A later release may place the beams otherwise.
        vars(policy).update(optimizer=optimizer, choices=choices, _sent=sent, slot=slot)
        return policy

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return {k: v.clone() if isinstance(v, Tensor) else v for k, v in vars(self).items()}


def _inputs_of(codebook: Codebook, kernel: Kernel | None) -> Tensor:
    numbers = torch.arange(len(codebook), dtype=torch.float64, device="cpu")
    sees_weights = isinstance(kernel, Kernel) and sees_unscaled(kernel)
    inputs = codebook.points().cpu() if sees_weights else codebook.places()
    if inputs is None:
        return _UNRELATED * numbers[:, None]
    if len(inputs.unique(dim=0)) < len(inputs):
        inputs = inputs + _HAIR * numbers[:, None] / len(numbers)
    return inputs
