"""The store that learns: it judges readings, restarts, learns hyperparameters and makes room."""

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from botbeam._core.inference import outside_inference
from botbeam._core.masks import may_hold
from botbeam.models.drift import cliffs, doubts, jumps
from botbeam.models.drift.clock import Clock, Redating
from botbeam.models.drift.gp import NOISE_OF_MISSING, DriftGP, Factorisation, Scaled
from botbeam.models.drift.hyperparameters import Priors, shipped_priors
from botbeam.models.drift.learning import Momentum, climb
from botbeam.models.drift.mingling import SAME_PLACE
from botbeam.models.drift.outages import Levels, without_outages
from botbeam.models.drift.present import Present
from botbeam.models.drift.rows import Rows
from botbeam.models.drift.targets import targets_of
from botbeam.models.drift.thinning import thinned
from botbeam.models.drift.view import DriftModel
from botbeam.models.store import Readings, Store
from botbeam.models.units import FIRST_READINGS, Cube, Ruler, Units, kernel_bounds, unit_cube

#: By default it keeps this many rows, twice as many with a period, and up to the second number
#: where its history is that long.
USUAL_POINTS = 100
LONG_POINTS = 400

# A new row earns this many gradient steps, times its share of all rows so far, or else the second
# number. A forecast that is `_SURPRISING` deviations off earns more.
STEPS_BY_SHARE = 20
FEWEST_STEPS = 0.5
_MOST_USUAL_STEPS = 10
_MOST_STEPS = 20
STEPS_AFTER_SURPRISE = 3
_SURPRISING = 2.5
# A long history is taken in by parts. They start with this many rows, and double.
_FIRST_PART = 16
# Once there are this many rows, the variances keep their size in the user's units.
ANCHORED_FROM = 15
_DIRECTLY = "donot_use_mm_for_euclid_dist"
_LEARNT = ("hyperparameters", "prior_means", "momentum", "squares")


class Profile(NamedTuple):
    """What is known of a kind of problem beforehand."""

    #: Its priors' names begin with this.
    priors: str = ""
    #: Whether a reading far from the usual ones is suspect: a cliff, an outage or a wild number.
    doubts_extremes: bool = True
    #: Whether the kernel sees the unit cube, and not the inputs as they are.
    scales_inputs: bool = True


class LearningStore(Store):
    """All of it is float64. Its arguments are `DataManager`'s, checked.

    Args:
        like: No points, `[*trials, 0, d]`, on the device and in the dtype of the data.
    """

    def __init__(
        self,
        like: Tensor,
        outputs: int,
        bounds: Tensor,
        kernel: Kernel | None,
        period: float | None,
        max_points: int | None,
        profile: Profile,
    ) -> None:
        self.profile = profile
        self.dtype = like.dtype
        self.bounds = bounds
        self.kernel = kernel
        self.period = period
        self.max_points = max_points
        self.capacity = max_points or USUAL_POINTS * (1 if period is None else 2)
        self.rows_seen = 0
        #: Whether it has been given times. Until then they are slots.
        self.timed = False
        self._cube = Cube.of(bounds)
        seen = kernel_bounds(kernel, bounds) if profile.scales_inputs else unit_cube(bounds)
        self._kernels_cube = Cube.of(seen)
        X = like.double()
        Y = X.new_empty(*X.shape[:-1], outputs)
        self.rows = Rows.of(X, Y, Y, X[..., 0])
        self.clock = Clock.of(X[..., 0])
        self.ruler = Ruler.blank(Y.sum(-2))
        #: `[*trials]`: whether it is searched near known ground, which has priors of its own.
        self.nearby = self.ruler.settled[..., 0]
        #: `[*trials]`: whether the problem may have jumped, so a good point should be read again.
        self.suspects_jump = self.nearby
        self._floor = torch.full_like(self.clock.latest[..., None], -math.inf)
        self._targets = self.rows.Y
        self._sharing = self.rows.times
        self.gp = DriftGP(self._scaled(), X.shape[-1], kernel, period is not None)
        self._variances = self.gp.layout.variances(self.gp.values())
        self.momentum = Momentum.at_rest(self.gp.values())
        self.set_priors(shipped_priors(), self.nearby)

    @property
    def kept(self) -> tuple[Tensor, Tensor]:
        X = self.rows.X.mT
        Y = self.rows.Y.mT
        read = ... if X.ndim > 2 else Y.isfinite().any(-1)
        return X[read].to(self.dtype, copy=True), Y[read].to(self.dtype, copy=True)

    @property
    def weights(self) -> Tensor:
        X, _ = self.kept
        return X.new_ones(X.shape[-2])

    @property
    def now(self) -> float:
        return float(self.coming().max())

    def coming(self) -> Tensor:
        """`[*trials, 1]`: the slot or, with times, one usual gap after the latest."""
        if self.timed:
            return self.clock.latest + self.clock.round_length
        return torch.full_like(self.clock.latest, self.slot)

    def time_of(self, time: float) -> Tensor:
        """`[*trials, 1]`, for a user's time."""
        return self.clock.in_own_unit(torch.full_like(self.clock.latest, time))

    def times_to_ask(self, time: Tensor | None) -> tuple[Tensor, Tensor]:
        """When points that are asked for at `time` will be tried, and when to forecast for."""
        coming = self.coming()
        if time is None or not self.rows_seen:
            return (coming if time is None else time), coming
        if not self.timed:
            return time, time - self.clock.redating_of_rounds(time).shift
        time = coming.where(self.clock.has_passed(time), time)
        return time, time

    def add(self, readings: Readings) -> None:
        self.make_room(readings.X.shape[-2])
        if readings.times is None:
            self.take_in(readings._replace(times=self.coming().expand(readings.X.shape[:-1])))
        elif readings.times.shape[-1]:
            times = self.clock.in_own_unit(readings.times)
            self.take_in(readings._replace(times=times.minimum(self.redate(times).cap)))

    def redate(self, times: Tensor, asked_at: Tensor | None = None) -> Redating:
        """Mend its own times, if the `times` of new readings show them to be wrong."""
        counted_rounds = self.rows_seen > 0 and not self.timed
        self.timed = True
        if counted_rounds:
            redating = self.clock.redating_of_rounds(times)
        else:
            redating = self.clock.redating(times, asked_at)
        if self.rows_seen and may_hold(redating.cap.isfinite() | (redating.shift != 0)):
            self.clock = Clock.of(redating(self.clock.ticks))
            self.rows = self.rows._replace(times=redating(self.rows.times[..., 0, :])[..., None, :])
            self.gp = self.gp.revised(self._scaled())
        return redating

    def make_room(self, history: int) -> None:
        """Unless `max_points` was given, keep a history of so many rows."""
        if self.max_points is None:
            self.capacity = max(self.capacity, min(history, LONG_POINTS))

    def emptied(self) -> "LearningStore":
        """A store with the same settings and no readings."""
        return self._emptied(self.rows.Y.shape[-2], self.profile)

    def for_a_metric(self) -> "LearningStore":
        """An empty store of one output, which takes its readings as they are."""
        return self._emptied(1, self.profile._replace(doubts_extremes=False))

    def has_softened(self) -> bool:
        """Whether it takes some reward for better than it was read."""
        plain = targets_of(self.rows, self.ruler, has_cliffs=False).Y
        return not torch.allclose(self._targets, plain, equal_nan=True)

    def doubtful_rows(self) -> Tensor | None:
        """`[*trials, 1, n]`: a stretch at another level, which is due a second look now."""
        levels = self._levels(self.rows)
        return None if levels is None else levels.doubtful()

    def take_in(self, readings: Readings) -> None:
        """Readings whose times are given, and need no mending."""
        X, Y, Yvar, times = readings
        assert times is not None
        new = Rows.of(X, Y, Yvar, times)
        if new.size > 1:
            new = new.selected(new.times.argsort(stable=True))
        first = 0
        half = self.capacity // 2
        while first < new.size:
            stop = first + min(max(_FIRST_PART, self.rows.size), half)
            part = new if stop >= new.size and not first else new.between(first, stop)
            # What it learnt in the middle of a long log would be out of date by its end.
            self._take_in_part(part, learns=min(first, new.size - stop) < half)
            first = stop

    def advance(self, slots: int) -> None:
        self.slot += slots

    def model(self, time: float | None = None) -> DriftModel:
        return self.view(None if time is None else self.time_of(time), self.gp.copy())

    @outside_inference
    def view(self, time: Tensor | None = None, gp: DriftGP | None = None) -> DriftModel:
        """The model at `time [*trials, 1]`, on the store's own GP unless another is given."""
        time = (self.coming() if time is None else time)[..., None]
        zero = torch.zeros_like(time)
        return self._seen(self.gp if gp is None else gp, self._time_columns(time, zero, zero))

    @outside_inference
    def hindsight(self, time: Tensor, without: Tensor | None = None) -> DriftModel:
        """The model of a round that has been read, with what that round shared, at its `time`.

        Args:
            without: A point `[*trials, d]`, whose readings are to be left out.
        """
        gp = self.gp
        if without is not None:
            distances = (self._cube(self.rows.X.mT) - self._cube(without)[..., None, :]).abs()
            left_out = (distances.amax(-1) < SAME_PLACE)[..., None, :]
            data = self._scaled()
            known = data.known.masked_fill(left_out, NOISE_OF_MISSING)
            gp = gp.revised(data._replace(known=known))
        time = time[..., None]
        sharing = self._sharing.amax(-1, keepdim=True)
        return self._seen(gp, self._time_columns(time, self.rows.epochs_at(time), sharing))

    def set_thresholds(self, thresholds: Tensor) -> None:
        self.ruler = replace(self.ruler, thresholds=thresholds)
        if self.rows.size:
            self._measure()
            self.gp = self.gp.revised(self._scaled())

    @outside_inference
    def set_priors(self, priors: Priors, nearby: Tensor) -> None:
        """Start the hyperparameters again from these priors, in the trials where they differ."""
        old = self.gp
        prior = old.layout.prior(priors, self.profile.priors, nearby, old.prior_mean)
        differs = (prior.mean != old.prior_mean).any(-1, keepdim=True)
        values = prior.mean.where(differs, old.values())
        self.priors = priors
        self.nearby = nearby
        self.gp = old.revised(values=values, prior=prior)
        if self.rows.size:
            steps = _MOST_STEPS * differs[..., 0, 0]
            self.momentum = climb(self.gp, values, self.momentum, steps, _MOST_STEPS)

    def move(self, device: torch.device, dtype: torch.dtype) -> None:
        moved = self._like_this(device, dtype, self.rows.Y.shape[-2], self.profile)
        moved.restore({name: part.to(device) for name, part in self.state().items()})
        vars(self).update(vars(moved))

    def state(self) -> dict[str, Tensor]:
        """All that it has been told and has learnt, by name."""
        counts = [self.slot, self.timed, self.rows_seen, self.capacity]
        state = {f"rows.{name}": column for name, column in self.rows._asdict().items()}
        learnt = self.gp.values(), self.gp.prior_mean, *self.momentum
        for kind, values in zip(_LEARNT, learnt, strict=True):
            state |= {f"{kind}.{name}": x for name, x in self.gp.layout.split(values).items()}
        return state | {
            "counts": torch.tensor(counts, device="cpu"),
            "ticks": self.clock.ticks,
            "thresholds": self.ruler.thresholds,
            "summary": self.ruler.summary,
            "settled": self.ruler.settled,
            "nearby": self.nearby,
            "suspects_jump": self.suspects_jump,
            "floor": self._floor.where(self._floor.isfinite(), torch.nan),
        }

    def restore(self, state: dict[str, Tensor]) -> None:
        """Into a new store. A hyperparameter that `state` lacks starts at its prior."""
        self.set_priors(shipped_priors(), state["nearby"])
        state = self.state() | state
        self.slot, timed, self.rows_seen, self.capacity = state["counts"].tolist()
        self.timed = bool(timed)
        self.rows = Rows(*(state[f"rows.{name}"] for name in Rows._fields))
        if not self.rows.size <= self.capacity <= (self.max_points or LONG_POINTS):
            raise ValueError("it holds more readings than its max_points")
        self.clock = Clock.of(state["ticks"])
        self.ruler = Ruler(state["thresholds"], state["summary"], state["settled"])
        self.suspects_jump = state["suspects_jump"]
        if self.rows.size:
            self._measure()
        self._floor = state["floor"].nan_to_num(-math.inf)
        layout = self.gp.layout
        values, mean, *momentum = (
            layout.joined([state[f"{kind}.{name}"] for name in layout.names()]) for kind in _LEARNT
        )
        self.momentum = Momentum(*momentum)
        prior = layout.prior(shipped_priors(), self.profile.priors, self.nearby, mean)
        self.gp = self.gp.revised(self._scaled(), values, prior)

    @outside_inference
    def _emptied(self, outputs: int, profile: Profile) -> "LearningStore":
        empty = self._like_this(self.bounds.device, self.dtype, outputs, profile)
        empty.capacity = self.capacity
        empty.set_thresholds(self.ruler.thresholds[..., :outputs])
        empty.set_priors(self.priors, self.nearby)
        return empty

    def _like_this(
        self, device: torch.device, dtype: torch.dtype, outputs: int, profile: Profile
    ) -> "LearningStore":
        like = self.rows.X.mT[..., :0, :].to(device, dtype)
        settings = self.bounds.to(device), self.kernel, self.period, self.max_points, profile
        return LearningStore(like, outputs, *settings)

    def _seen(self, gp: DriftGP, when: Tensor) -> DriftModel:
        units = Units(*map(Tensor.clone, self.ruler.units))
        return DriftModel(gp, self._kernels_cube, units, when, self.rows.X.mT)

    def _take_in_part(self, new: Rows, learns: bool) -> None:
        new = self._judged(new)
        rows = self.rows
        if (excess := rows.size + new.size - self.capacity) > 0:
            rows = thinned(rows, self.gp, excess)
        rows = rows.extended(new)
        if may_hold(new.shares_round):
            mates = ((rows.times == new.times.mT) & new.shares_round.mT).any(-2, keepdim=True)
            rows = rows._replace(shares_round=rows.shares_round | mates)
        rows = doubts.borne_out(rows, new.size, self.ruler)
        rows, new_level = cliffs.after_falls(rows, self._cube)
        if (levels := self._levels(rows)) is not None:
            rows, dropped = without_outages(rows, levels, self._cube(rows.X.mT), self.period)
            new_level = new_level | dropped
        if self.profile.doubts_extremes:
            rows = rows.with_counted(self.ruler.tamed(rows.counted()))
        self.rows = rows
        self.clock = self.clock.after(new.times[..., 0, :])
        self.rows_seen += new.size
        before = self._measure_anew(new_level)
        values = self._remodel(before)
        epochs, suspected = jumps.likeliest_epochs(self.rows, new.size, self.nearby, self._evidence)
        if epochs is not self.rows.epochs:
            self.rows = self.rows._replace(epochs=epochs)
            self.gp = self.gp.revised(self._scaled(), values)
        self.suspects_jump = suspected | cliffs.is_falling(self.rows)
        if levels is not None and (doubtful := self.doubtful_rows()) is not None:
            self.suspects_jump = self.suspects_jump | doubtful.any((-2, -1))
        if learns:
            self._learn(values, new)

    def _levels(self, rows: Rows) -> Levels | None:
        if not (self.profile.doubts_extremes and rows.size):
            return None
        return Levels.of(rows, self._floor, self.period)

    def _judged(self, new: Rows) -> Rows:
        """New rows, set beside their forecasts and the rows that are there."""
        old = self.rows
        times = torch.cat([old.times, new.times], -1)
        new = new._replace(shares_round=(times == new.times.mT).sum(-1)[..., None, :] > 1)
        if not old.size:
            return new._replace(novelty=new.novelty + 1)
        distances = torch.cdist(self._cube(new.X.mT), self._cube(old.X.mT), compute_mode=_DIRECTLY)
        distances /= math.sqrt(self.bounds.shape[1])
        bad = old.fell | old.Y[..., :1, :].isnan()
        new = new._replace(
            epochs=old.epochs_at(new.times),
            novelty=distances.masked_fill_(bad, 1.0).amin(-1).unsqueeze(-2),
            fell=new.raw[..., :1, :] < self._floor,
        )
        sharing = new.shares_round * self._sharing.amax(-1, keepdim=True)
        present = Present.of(self.gp, self._time_columns(new.times, new.epochs, sharing))
        at = present.project(self._kernels_cube(new.X.mT).unsqueeze(-3))
        variance = present.variance(at).addcmul(new.shares, present.noise)
        centre, spread = (part[..., None] for part in self.ruler.units)
        forecast = torch.addcmul(self.ruler.thresholds[..., None] + centre, spread, at.mean)
        sigma = torch.addcmul(new.known, spread.square(), variance).sqrt()
        doubted = doubts.doubted(new, forecast, sigma, self.ruler)
        return doubted if self.profile.doubts_extremes else doubted._replace(Y=new.Y)

    def _measure_anew(self, new_level: Tensor) -> Ruler:
        """Gives the ruler that there was."""
        before = self.ruler
        floor = self._floor
        if may_hold(new_level):
            settled = before.settled.clone()
            settled[..., 0] &= ~new_level
            before = self.ruler = replace(before, settled=settled)
        self._measure()
        # A run of low rewards must not lower the floor that it is judged by.
        self._floor = floor.where(self.rows.fell[..., -1:] & floor.isfinite(), self._floor)
        return before

    @outside_inference
    def _remodel(self, before: Ruler) -> Tensor:
        """Make the GP of the present rows, and give its hyperparameters, in the new units."""
        values = self.gp.values()
        if self.rows_seen >= ANCHORED_FROM:
            change = (before.units.spread / self.ruler.units.spread).log() * before.settled
            values.addcmul_(change.view(*change.shape, 1, 1), self._variances, value=2)
        self.gp = self.gp.revised(self._scaled(), values)
        return values

    def _measure(self) -> None:
        self._targets, self.ruler, self._sharing, usual, self._floor = targets_of(
            self.rows, self.ruler, self.profile.doubts_extremes
        )
        self.rows = self.rows._replace(usual=usual)

    def _learn(self, values: Tensor, new: Rows) -> None:
        if self.rows.size < FIRST_READINGS:
            return
        usual = _steps_due(self.rows_seen) - _steps_due(self.rows_seen - new.size)
        usual = min(usual, _MOST_USUAL_STEPS)
        surprised = new.surprises.abs().mean(-1) > _SURPRISING
        steps = usual + STEPS_AFTER_SURPRISE * surprised
        self.momentum = climb(self.gp, values, self.momentum, steps, usual + STEPS_AFTER_SURPRISE)

    def _evidence(self, epochs: Tensor) -> Tensor:
        if epochs is self.rows.epochs:
            return self.gp.factorisation().evidence()
        inputs = self._inputs(self.rows._replace(epochs=epochs), self._sharing)
        covariance = self.gp.covar_module.forward(inputs, inputs)
        noise = self.gp.noise.of_rows()
        return Factorisation.of(covariance, noise, self.gp.train_targets).evidence()

    @outside_inference
    def _scaled(self) -> Scaled:
        centre, spread = (part[..., None] for part in self.ruler.units)
        targets = (self._targets - self.ruler.thresholds[..., None] - centre) / spread
        missing = targets.isnan()
        known = (self.rows.known / spread.square()).clamp_max(NOISE_OF_MISSING)
        return Scaled(
            self._inputs(self.rows, self._sharing),
            targets.masked_fill(missing, 0.0),
            self.rows.shares.masked_fill(missing, 0.0),
            known.masked_fill(missing, NOISE_OF_MISSING),
        )

    def _inputs(self, rows: Rows, sharing: Tensor) -> Tensor:
        """`[*trials, outputs, n, d + 4]`."""
        places = self._kernels_cube(rows.X.mT).unsqueeze(-3)
        when = self._time_columns(rows.times, rows.epochs, sharing)
        return torch.cat([places.expand(*when.shape[:-1], -1), when], -1)

    def _time_columns(self, times: Tensor, epochs: Tensor, sharing: Tensor) -> Tensor:
        since = times - self.clock.latest.unsqueeze(-1)
        phases = since * (2 * math.pi / self.period if self.period else 0.0)
        rounds = since / self.clock.round_length.unsqueeze(-1)
        return torch.stack(torch.broadcast_tensors(rounds, epochs, sharing, phases), -1)


def _steps_due(rows: int) -> int:
    """The steps that so many rows have earned in all."""
    early = min(rows, STEPS_BY_SHARE / FEWEST_STEPS)
    return int(STEPS_BY_SHARE * math.log(max(early, 1)) + FEWEST_STEPS * (rows - early))
