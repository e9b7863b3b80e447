"""Choosing the points of a round, and the best point."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.exceptions import UnsupportedError
from torch import Tensor

from botbeam._core.masks import may_hold
from botbeam.models.drift.store import LearningStore
from botbeam.models.drift.view import DriftModel
from botbeam.optim.attempts import Attempts
from botbeam.optim.limits import EachRound
from botbeam.optim.spaces import OUT_OF_REACH, Box, Fixed, Rank, Region, best_of

# The faults of a point that gives no reading, and of one that is expected to break a limit. One
# that crowds another point of its round has a fault between 0 and 1.
_DEAD = 10.0
_BREAKS = 2.0
# Those of a point that the caller has barred, and of one that the limits forbid.
_BARRED = 20.0
_FORBIDDEN = 40.0
# A point keeps a limit if the constraint's mean is this many deviations under it.
_MARGIN = 1.0
# The home is the reading whose reward is highest, less this many deviations.
HOME_DOUBT = 0.5
_KNOWN_POINTS = 24
# The q points of a round keep this share of the region's size apart, over q^(1/d).
APART = 0.9
# The size that stands for all of the space there.
_WHOLE = 0.1
# The best point is at most this many of the readings' deviations from one of them, and this far.
_KNOWN_DEVIATIONS = 0.7
_KNOWN_ANYWAY = 0.01


class Round(NamedTuple):
    """A round that is under way."""

    #: `[*trials, d]`: the latest point before it, or NaN.
    start: Tensor
    #: `[*trials, k, d]`: those that it has had, which are unread. NaN fills any gaps.
    points: Tensor
    #: How many it is expected to have in all.
    size: int


class Search:
    """For one model and some held inputs. It changes nothing but the pending points.

    Args:
        start: As in a `Round`. It is the home until there is a reading.
    """

    def __init__(
        self,
        space: Box,
        store: LearningStore,
        limits: EachRound,
        attempts: Attempts,
        model: DriftModel,
        fixed: Fixed,
        seed: int,
        start: Tensor | None,
    ) -> None:
        self.space = space
        self.store = store
        self.limits = limits
        self.model = model
        self.seed = seed
        self.start = start
        self.region = space.region(fixed)
        self._dead = attempts.deadness(space.region({}).scale)
        #: The readings' points, `[n, *trials, d]`.
        self._read = store.rows.X.movedim(-1, 0)

    @cached_property
    def home(self) -> Tensor:
        """`[*trials, d]`: the best reading that keeps the limits, and that the model is sure of."""
        if not len(self._read):
            middle = self.space.bounds.mean(0).expand(*self.model.batch_shape, -1)
            safe = self.limits.made_safe(middle)
            home = middle if safe is None else safe
            return home if self.start is None else self.start.where(self.start.isfinite(), home)
        X = self._read.clamp(*self.space.bounds)
        for index, value in self.region.fixed.items():
            X[..., index] = value
        rows = self.store.rows
        unfit = rows.counted()[..., 0, :].isnan() | rows.fell[..., 0, :]
        values, faults = self.merit(X, HOME_DOUBT)
        return best_of(X, values, faults + OUT_OF_REACH * unfit.movedim(-1, 0))

    def within(self, radius: Tensor) -> None:
        """Search only so far `[*trials, 1]` from home."""
        self.region = self.region._replace(home=self.home, radius=radius)

    def merit(self, X: Tensor, doubt: float = 0.0) -> tuple[Tensor, Tensor]:
        """The reward where the limits are kept, and elsewhere the chance of keeping them."""
        mean, sigma = self.model.marginals(X)
        room = -self.limits.excess(mean) / sigma[..., 1:]
        kept = (room >= _MARGIN).all(-1) | self.limits.is_safe(X)
        values = (mean[..., 0] - doubt * sigma[..., 0]).where(
            kept, torch.special.log_ndtr(room).sum(-1)
        )
        return values, self._deadness(X) + _BREAKS * ~kept

    def best(self, near_readings: bool = True) -> Tensor:
        """`[*trials, d]`."""
        if not near_readings:
            return self.space.maximise(self.merit, self._known(1), self.region, self.seed, -1)
        scale = self.region.scale
        read = self.store.rows.Y.isfinite().any(-2)
        origin = self.space.bounds[0]
        places = ((self._read - origin) * scale).movedim(0, -2)
        masked = places.where(read[..., None], torch.nan)
        deviation = (masked - masked.nanmean(-2, keepdim=True)).square().nanmean(-2).sum(-1).sqrt()
        furthest = _KNOWN_ANYWAY + _KNOWN_DEVIATIONS * deviation

        def rank(X: Tensor) -> tuple[Tensor, Tensor]:
            values, faults = self.merit(X)
            distances = torch.cdist(((X - origin) * scale).movedim(0, -2), places)
            nearest = distances.where(read[..., None, :], torch.inf).amin(-1).movedim(-1, 0)
            is_far = (nearest > furthest) & ~self.limits.is_safe(X)
            return values, faults + (OUT_OF_REACH + nearest).where(is_far, 0.0)

        return self.space.maximise(rank, self._known(len(self._read)), self.region, self.seed, -1)

    def round(self, q: int, number: int, unread: Tensor, again: Tensor, so_far: Round) -> Tensor:
        """The candidates `[*trials, q, d]`.

        Args:
            number: How many points were asked for before.
            again: `[*trials]`, whether to begin by reading a known place again.
        """
        ready = self.limits.can_choose(self.store.ruler)
        all_ready = bool(ready.all())
        known = self._known(_KNOWN_POINTS)
        chosen = unread[..., :0, :]
        for draw in range(number, number + q):
            self.limits.set_pending(unread, chosen)
            beside = so_far._replace(points=torch.cat([so_far.points, chosen], -2))
            crowding = self._crowding(beside, self.region)
            if draw == 0 and not len(self._read):
                point = self._spread_out(draw, unread)
                # The safe action's reading costs no token, and shows how far off the limits are.
                safe = self.limits.made_safe(point)
                point = point if safe is None else safe
            else:
                rank = self._ranking(crowding, beside.points)
                point = self.space.maximise(rank, known, self.region, self.seed, draw)
                if not all_ready:
                    taken = torch.cat([unread, chosen], -2)
                    point = point.where(ready[..., None], self._spread_out(draw, taken))
            if draw == number and may_hold(again):
                point = self._second_look(draw).where(again[..., None], point)
            if self.space.max_step is not None:
                point = self._step_toward(point, beside, draw)
            chosen = torch.cat([chosen, point[..., None, :]], -2)
        return chosen

    def single(
        self, number: int, unread: Tensor, barred: Tensor, theirs: AcquisitionFunction | None
    ) -> Tensor:
        """A candidate `[*trials, d]` that is none of the `barred [*trials, k, d]`, unless safe.

        Args:
            number: How many points came before it.
            theirs: Another acquisition function.
        """
        self.limits.set_pending(unread)
        if theirs is not None and unread.numel():
            with suppress(UnsupportedError):
                theirs.set_X_pending(unread.nan_to_num())
        ready = self.limits.can_choose(self.store.ruler)[..., None]
        aim = None if ready.all() else self._aim(number)

        def rank(X: Tensor) -> tuple[Tensor, Tensor]:
            is_barred = (X[..., None, :] == barred).all(-1).any(-1) & ~self.limits.is_safe(X)
            faults = self._deadness(X) + _BARRED * is_barred
            if theirs is None:
                values = self.limits.acquisition(X[..., None, :])
            else:
                values = theirs(X[..., None, :])
                faults = faults + _FORBIDDEN * self.limits.forbids(X)
            if aim is not None:
                values = values.where(ready[..., 0], -self.region.distance(X, aim))
            return values, faults

        return self.space.maximise(rank, self._known(1), self.region, self.seed, number)

    def _second_look(self, draw: int) -> Tensor:
        """The home, or else the nearest place to it of a stretch of readings that is in doubt."""
        aim = self.home
        if (doubtful := self.store.doubtful_rows()) is not None:
            elsewhere = ~doubtful[..., 0, :].movedim(-1, 0)
            nearest = best_of(self._read, -self.region.distance(self._read, aim), elsewhere.to(aim))
            aim = nearest.where(doubtful.any(-1), aim)
        # It has been there, so no reach holds it back.
        return self._nearest(aim, self.region._replace(home=None, radius=None), draw)

    def _aim(self, number: int) -> Tensor:
        """The point of that number in a sequence that fills the region."""
        region = self.region
        units = self.space.spread_out(number, self.seed, self.model.batch_shape)
        aim = region.low.lerp(region.high, units)
        if region.home is None or region.radius is None:
            return aim
        step = (units - 0.5) * self.space.widths
        step = step * region.radius / 2 / region.distance(step, 0.0)[..., None]
        return (region.home + step).where(step.isfinite(), aim)

    def _ranking(self, crowding: Callable[[Tensor], Tensor] | None, mates: Tensor) -> Rank:
        has_mates = mates[..., 0].isfinite().any(-1)

        def rank(X: Tensor) -> tuple[Tensor, Tensor]:
            faults = self._deadness(X)
            if crowding is not None:
                # A round crowds only if all other points are expected to break a limit.
                faults = faults + crowding(X) + self._breaking(X) * has_mates
            return self.limits.acquisition(X[..., None, :]), faults

        return rank

    def _spread_out(self, number: int, taken: Tensor) -> Tensor:
        taken = torch.cat([self._read, taken.movedim(-2, 0)])

        def faults(X: Tensor) -> Tensor:
            repeats = torch.zeros_like(X[..., 0], dtype=torch.bool)
            for point in taken:
                repeats |= (point == X).all(-1)
            return self._deadness(X) + repeats

        return self._nearest(self._aim(number), self.region, number, faults)

    def _step_toward(self, goal: Tensor, so_far: Round, draw: int) -> Tensor:
        """The point within a step that is nearest the goal, and that does no harm on the way."""
        box = self._within_step(so_far)
        crowding = self._crowding(so_far, box)

        def faults(X: Tensor) -> Tensor:
            harm = self._deadness(X) + self._breaking(X) + (0 if crowding is None else crowding(X))
            return harm.masked_fill((goal == X).all(-1), 0.0)

        # Staying put is always a candidate.
        point = self._nearest(goal, box, draw, faults, box.low.lerp(box.high, 0.5))
        point = goal.where(self.limits.is_safe(goal)[..., None], point)
        if (box.oversteps(point) & ~self.limits.is_safe(point)).any():
            raise ValueError(
                "no allowed point lies within max_step of the latest one; "
                "tell it a point that is allowed, or give a longer max_step"
            )
        return point

    def _within_step(self, so_far: Round) -> Region:
        """A round's point lies within a step of the round's start, and of the one before it too."""
        region = self.region
        first = so_far.start
        last = torch.full_like(first, torch.nan)
        if so_far.points.shape[-2]:
            counts = so_far.points[..., 0].isfinite() & ~self.limits.is_safe(so_far.points)
            rows = torch.stack([counts.byte().argmax(-1), counts.cumsum(-1).argmax(-1)], -1)
            ends = so_far.points.take_along_dim(rows[..., None], -2)
            oldest, newest = ends.where(counts.any(-1)[..., None, None], torch.nan).unbind(-2)
            first = first.where(first.isfinite(), oldest)
            last = newest
        starts = torch.stack([first, last]).clamp(region.low, region.high)
        lows, highs = self.space.one_step_from(starts)
        # A round that starts from the safe action may have left its earlier points far behind.
        too_far = ((starts[1] < lows[0]) | (starts[1] > highs[0])) & (region.scale > 0)
        lows[1], highs[1] = (
            x[1].where(~too_far.any(-1, keepdim=True), x[0]) for x in (lows, highs)
        )
        low = region.low.fmax(torch.fmax(*lows))
        high = region.high.fmin(torch.fmin(*highs))
        return Region(region.fixed, region.scale, low, high, is_step=True)

    def _nearest(
        self,
        aim: Tensor,
        region: Region,
        draw: int,
        faults: Callable[[Tensor], Tensor] | None = None,
        *known: Tensor,
    ) -> Tensor:
        def rank(X: Tensor) -> tuple[Tensor, Tensor]:
            closeness = -region.distance(X, aim)
            return closeness, torch.zeros_like(closeness) if faults is None else faults(X)

        return self.space.maximise(rank, torch.stack([aim, *known]), region, self.seed, draw)

    def _crowding(self, so_far: Round, region: Region) -> Callable[[Tensor], Tensor] | None:
        chosen = so_far.points
        if not chosen.shape[-2]:
            return None
        size = _WHOLE * region.distance(region.high, region.low)[..., None]
        size = 2.5 * size if region.is_step else size
        if region.radius is not None:
            size = region.radius.where(region.radius.isfinite(), size)
        free = max(self.space.dim - len(region.fixed), 1)
        q = (1 + chosen[..., 0].isfinite().sum(-1)).clamp_min(so_far.size).to(chosen)
        least = APART * size[..., 0] * q ** (-1 / free) / 2
        origin = self.space.bounds[0]
        places = (chosen - origin) * region.scale

        def crowding(X: Tensor) -> Tensor:
            distances = torch.cdist((X.movedim(0, -2) - origin) * region.scale, places)
            nearest = distances.nan_to_num(torch.inf).amin(-1).movedim(-1, 0)
            return (1 - nearest / least).nan_to_num().clamp_min(0)

        return crowding

    def _breaking(self, X: Tensor) -> Tensor | float:
        if self.model.num_outputs == 1 or not self.limits.avoids_violations:
            return 0.0
        breaks = (self.limits.excess(self.model.marginals(X)[0]) > 0).any(-1)
        return _BREAKS * (breaks & ~self.limits.is_safe(X)).to(X)

    def _deadness(self, X: Tensor) -> Tensor:
        if self._dead is None:
            return torch.zeros_like(X[..., 0])
        excess = self._dead(X)
        return (_DEAD + excess).where(excess > 0, 0.0)

    def _known(self, count: int) -> Tensor:
        """The latest points that were read, and the safe actions for them."""
        corner = self.space.bounds[0].expand(1, *self._read.shape[1:])
        latest = torch.cat([corner, self._read[-count:]])
        safe = self.limits.made_safe(latest)
        return latest if safe is None else torch.cat([latest, safe])
