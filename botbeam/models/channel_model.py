"""The tracker's BoTorch model: a path filter and a pattern filter for each user, blended."""

import copy
from typing import Any

import torch
from torch import Tensor

from botbeam._checks import (
    Device,
    check_device,
    check_dtype,
    check_integer,
    check_links,
    check_size,
    check_thresholds,
    real_tensor,
)
from botbeam._stateful import without_autograd
from botbeam.models.blend import Blend
from botbeam.models.codebook_model import CodebookModel
from botbeam.models.geometry import path_gains, pattern_basis
from botbeam.models.hypotheses import Hypotheses
from botbeam.models.level_scale import LevelScale
from botbeam.models.motion import MOVE_EVERY, Motion
from botbeam.models.path_filter import PathFilter
from botbeam.models.pattern_filter import PatternFilter
from botbeam.models.tuning import Tuning
from botbeam.models.wild_readings import WildReadings

_MISSING_NOISE = 1e16
_FORGETS_AFTER = 2_000


class ChannelModel(CodebookModel):
    """Beliefs about every user's level on every beam, as the channel changes.

    Output 0 is the target's level, in dB above a soft floor. Output `j` is victim `j`'s excess
    over its limit on the same kind of scale, so it complies when ≤ 0. `X` holds beam numbers.

    Args:
        weights: The codebook, complex `[beams, antennas]`.
        limits_db: Each victim's limit, `[victims]` or `[batch_size, victims]`.

    Example:
        >>> model = ChannelModel(codebook.weights, [-70.0])
        >>> model.update(12, [-55.0, -81.0])
        >>> model.advance()
        >>> UpperConfidenceBound(model.subset_output([0]), beta=4.0)(model.choices[:, None])
    """

    _state_names = (
        "_vectors",
        "_shares",
        "_clock",
        "_suspect",
        "_scale",
        "_hypotheses",
        "_pattern",
        "_path",
        "_blend",
    )

    @without_autograd
    def __init__(
        self,
        weights: Any,
        limits_db: Any = (),
        *,
        batch_size: int | None = None,
        device: Device = None,
        dtype: torch.dtype = torch.float64,
        _tuning: Tuning = Tuning(),  # noqa: B008
    ) -> None:
        super().__init__(batch_size)
        weights = torch.as_tensor(weights)
        if (
            weights.ndim != 2
            or 0 in weights.shape
            or not (weights.abs().sum(1).log().isfinite()).all()
        ):
            raise ValueError("weights must be finite, [beams, antennas], with no all-zero beam")
        like = torch.empty(
            0,
            device=check_device(weights.device if device is None else device),
            dtype=check_dtype(dtype),
        )
        self._tuning, self._links = _tuning, check_links(batch_size)
        limits_db = check_thresholds(limits_db, "dB", batch_size).to(like.device)
        weights = weights.to("cpu", torch.complex128).resolve_conj().contiguous()
        self._vectors, self._shares = (part.to(like) for part in pattern_basis(weights))
        gains, density = path_gains(weights)
        self._lobes = (gains.flatten(1) ** _tuning.lobe_power).to(like)
        self._motion = Motion.on(tuple(gains.shape[1:]), density, like, _tuning)
        #: The slot. It stays on the host, which schedules by it.
        self._clock = torch.zeros((), dtype=torch.long, device="cpu")
        self._start(limits_db)

    @without_autograd
    def _start(self, limits_db: Tensor) -> None:
        users, (beams, rank), tuning = limits_db.shape[1] + 1, self._vectors.shape, self._tuning
        cells, regimes = self._motion.upstream.numel(), len(tuning.regimes)
        numbers = self._links * users * (2 * regimes * (rank**2 + 2 * beams) + 32 * cells)
        check_size("the tracker's state", numbers, "use fewer links or victims")
        kinds = torch.arange(users, device=limits_db.device).clamp_max(1)
        chances = self._lobes.new_empty(self._links, users, cells + regimes)
        self._scale = LevelScale(limits_db, tuning)
        self._hypotheses = Hypotheses(chances, torch.empty_like(chances), cells)
        self._pattern = PatternFilter(self._vectors, self._shares, kinds, self._hypotheses, tuning)
        self._path = PathFilter(self._lobes, self._motion, kinds, self._hypotheses, tuning)
        self._blend = Blend(self._path.prediction, kinds, tuning)
        self._suspect = torch.zeros_like(chances[..., :1], dtype=torch.bool)
        self._beam_rows = torch.cat([self._lobes, self._pattern.basis], 1)
        self._bind()

    @without_autograd
    def _bind(self) -> None:
        links, users, regimes = self._pattern.chances.shape
        self._values = self._lobes.new_empty(links, users, 1)
        self._values_by_user = self._values[..., 0].T
        mean, variance = self._pattern.steady_forecast
        self._wild = WildReadings(self._values, mean, variance, self._suspect)
        self._beams = self._lobes.new_empty(links, dtype=torch.long)
        self._beam_index = self._beams.view(-1, 1, 1, 1, 1).expand(links, users, regimes, 2, 1)
        self._beam_row = self._lobes.new_empty(links, self._beam_rows.shape[1])
        lobe, self._features = self._beam_row[:, None].tensor_split([self._lobes.shape[1]], 2)
        self._lobe = (lobe[:, None], lobe[:, None, None])
        by_output = self._blend.prediction.permute(2, 1, 0, 3)
        self._moments = (by_output[0], by_output[1])
        self._pattern_variance = self._pattern.prediction[:, :, 1:]
        self._limits = self._scale.limits[..., None, None]
        self._slot = self._clock.numpy()
        # What is up to date; "chosen" is for the policy to set. These flags change in every
        # slot, and a Module's own attributes are slow to set.
        self._fresh = {"path": False, "blend": False, "chosen": False}

    @without_autograd
    def update(self, beam: Any, levels_db: Any) -> None:
        """Take in one probe: its beam, and each user's level `[users]`, target first.

        NaN is a missing reading and -inf is "not heard". In a batch both lead with its axis.
        """
        beams, levels = real_tensor("beam", beam), real_tensor("levels_db", levels_db)
        shape = (*self.batch_shape, self.num_outputs)
        if (
            beams.shape != self.batch_shape
            or not torch.isin(beams, self.choices.to(beams.device)).all()
        ):
            raise ValueError(
                f"beam must be a beam number with shape {list(self.batch_shape)}, got {beam!r}"
            )
        if levels.shape != shape or levels.isposinf().any():
            raise ValueError(
                f"levels_db must have shape {list(shape)} and no +inf, got {levels_db!r}"
            )
        device = self._lobes.device
        self._observe(
            beams.to(device, torch.long).view(-1),
            levels.to(device, torch.float64).view(self._links, -1).T,
        )

    def _observe(
        self, beams: Tensor, levels_db: Tensor, age: int = 0, complete: bool = False
    ) -> None:
        """`update` without its checks, for `beams [links]` and `levels_db [users, links]`.

        The readings are `age` slots old. `complete` promises that none is missing. The caller
        turns autograd off.
        """
        self._scale.values(levels_db, out=self._values_by_user)
        torch.index_select(self._beam_rows, 0, self._beams.copy_(beams), out=self._beam_row)
        self._path.forecast(*self._lobe)
        self._pattern.forecast(self._beam_index)
        doubted = noise = None
        if age or not (complete and self._wild.all_tame()):
            doubted, ignored = self._wild.screen()
            noise = ignored.to(self._values) * _MISSING_NOISE + age * self._tuning.staleness_db2
        self._hypotheses.weigh(self._values, noise)
        self._path.correct()
        self._pattern.correct(self._features)
        self._fresh["path"] = self._fresh["blend"] = False
        if self._is_upkeep_slot():
            self._pattern.lower(self._scale.follow(None if doubted is None else doubted[..., 0]))
            self._path.refit(noise)
            self._blend.reweigh(self._hypotheses.likelihoods)

    @without_autograd
    def advance(self, slots: int = 1) -> None:
        """Let time pass."""
        if slots != 1:
            self._slot[()] += max(check_integer("slots", slots, 0) - _FORGETS_AFTER, 0)
        for _ in range(min(slots, _FORGETS_AFTER)):
            if self._is_upkeep_slot():
                self._path.move()
            self._slot.fill(self._slot.item() + 1)
            self._path.predict()
            self._pattern.advance(self._path.mean)
            self._fresh["path"], self._fresh["blend"] = True, False

    def _is_upkeep_slot(self) -> bool:
        """What changes slowly is updated only in about one slot of three."""
        return self._slot.item() % MOVE_EVERY < 1

    def moments(self) -> tuple[Tensor, Tensor]:
        if not self._fresh["blend"]:
            self._predict()
        return self._moments

    @without_autograd
    def _predict(self) -> None:
        if not self._fresh["path"]:
            self._path.predict()
        self._pattern.predict()
        self._blend.combine(
            self._path.prediction,
            self._pattern.prediction,
            self._path.variance,
            self._pattern_variance,
        )
        self._blend.mean.sub_(self._limits)
        self._fresh["path"] = self._fresh["blend"] = True
        self._fresh["chosen"] = False

    def levels_db(self, sigmas: float = 0.0) -> Tensor:
        """Levels `[users, links, beams]`, that many standard deviations from the median."""
        mean, variance = self.moments()
        return self._scale.levels_db(
            mean + self._scale.limits.T[..., None] + sigmas * variance.sqrt()
        )

    def _blank_copy(self, limits_db: Tensor, slot: int) -> "ChannelModel":
        """A model of the same codebook at `slot` that has seen nothing, with these limits."""
        blank = copy.copy(self)
        blank._clock = torch.full_like(self._clock, slot)
        blank._start(limits_db)
        return blank

    @without_autograd
    def _set_limits(self, limits_db: Tensor) -> None:
        """Move the limits `[links, victims]`, and keep the beliefs."""
        self._scale.set_limits(limits_db)
        self._fresh["blend"] = False

    @without_autograd
    def _adopt(self, other: "ChannelModel", mask: Tensor) -> None:
        """Take the other's beliefs wherever `mask [links, users]` is set."""
        for mine, theirs in zip(self._by_user(), other._by_user(), strict=True):
            mine[mask] = theirs[mask]
        self._restore(self._live_state())

    @without_autograd
    def _rearrange(self, limits_db: Tensor, users: list[int | None]) -> None:
        """Keep these users, in this order. None is a newcomer."""
        before = self._by_user()
        self._start(limits_db)
        kept = [position for position, user in enumerate(users) if user is not None]
        for now, then in zip(self._by_user(), before, strict=True):
            now[:, kept] = then[:, [users[position] for position in kept]]
        self._scale.set_limits(limits_db)
        self._restore(self._live_state())

    @without_autograd
    def _restore(self, state: dict[str, Tensor]) -> None:
        # Eigenvectors differ between machines, and the filters must be in the saved ones.
        self._vectors, self._shares = (
            state[name].to(self._lobes) for name in ("vectors", "shares")
        )
        self._start(torch.zeros_like(state["scale.limits_db"][:, 1:], device=self._lobes.device))
        super()._restore(state)

    def _by_user(self) -> list[Tensor]:
        """The state tensors that belong to users. They all begin `[links, users]`."""
        return [
            self._suspect,
            *(values for name, values in self._live_state().items() if "." in name),
        ]

    def _covariance(self, links: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
        """Each filter's covariance by its share, with the rest of a beam's variance its own."""
        self.moments()
        links = links[..., 0]
        share = self._blend.path_share[:, :, 0]
        explained = self._path.variance - self._tuning.misfit_share * self._path.misfit
        own = (
            self._blend.variance - self._pattern_variance.lerp(explained, self._blend.path_share)
        )[:, :, 0]

        def at(values: Tensor, beams: Tensor) -> Tensor:
            return values.mT[links[..., None], beams].mT

        covariance = at(own, rows)[..., None] * (
            rows[..., None, :, None] == columns[..., None, None, :]
        )
        for weight, part in ((share, self._path), (1 - share, self._pattern)):
            left, right = (at(weight.sqrt(), beams) for beams in (rows, columns))
            covariance = (
                covariance
                + left[..., None]
                * part.covariance_between(links, rows, columns)
                * right[..., None, :]
            )
        return covariance

    def _noise(self) -> Tensor:
        return (
            (self._pattern.chances * self._hypotheses.noise[..., self._hypotheses.pattern]).sum(2).T
        )
