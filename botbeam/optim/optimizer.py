"""One object that optimises a drifting problem under limits."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models.model import Model
from gpytorch.kernels import Kernel
from torch import Tensor

from botbeam._core.checks import (
    Device,
    check_device,
    check_dtype,
    check_integer,
    real_tensor,
    shape_text,
)
from botbeam._core.inference import outside_inference
from botbeam._core.locks import Lock
from botbeam._core.masks import may_hold
from botbeam._core.times import Time, check_times, is_dated
from botbeam._migrations.optimizers import optimizer_arrays, optimizer_header
from botbeam.acquisition import BudgetedUCB, CompliantUCB, PrimalDualUCB
from botbeam.acquisition.pending import packed
from botbeam.io import state_file
from botbeam.io.atomic import FilePath, write_atomically
from botbeam.models.data_manager import MAX_OUTPUTS, DataManager
from botbeam.models.drift.store import LearningStore
from botbeam.models.store import Readings
from botbeam.models.units import check_range
from botbeam.optim import saving
from botbeam.optim.attempts import Attempts
from botbeam.optim.ground import Ground, Outcome, Reaching
from botbeam.optim.ledger import Ledger, paired
from botbeam.optim.limits import EachRound, OnAverage, Steering, WithinBudget, check_limit
from botbeam.optim.search import Round, Search
from botbeam.optim.spaces import Box, Choices, Fixed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_BATCH = 256
#: A reading that has not come after this many more asks is taken to be lost.
PATIENCE = 100
SEARCHES = ("nearby", "everywhere")

Method = TypeVar("Method", bound=Callable[..., Any])


_ordinary = outside_inference(Tensor.clone)


def whole_or_not_at_all(method: Method) -> Method:
    @functools.wraps(method)
    def wrapper(self: "DriftOptimizer", *args: Any, **kwargs: Any) -> Any:
        with self.transaction(*args, *kwargs.values()):
            result = method(self, *args, **kwargs)
        return _ordinary(result) if isinstance(result, Tensor) else result

    return cast(Method, wrapper)


class DriftOptimizer:
    """Maximises a reward that changes with time, while constraints stay at or under thresholds.

    Inputs, readings and times are in your own units. It learns their scales, the noise, and how
    fast the problem moves. Each call is atomic, so threads may share it. The limits hold in one of
    three ways:

    - by default, as well as it can in each round (`CompliantUCB`);
    - with `limit="average"`, on average over the rounds (`PrimalDualUCB`);
    - with a `budget`, in all but that share of rounds (`BudgetedUCB`).

    Args:
        bounds: `[2, d]`, the lower row and then the upper. Points come back on its device, and
            in float32 if it is.
        choices: `[n, d]`, in place of bounds: the only points that it may ask for.
        num_constraints: By default, as many as there are thresholds.
        thresholds: One for each constraint, 0 by default. Each trial may have a row of its own.
        limit: "each" or "average".
        budget: The share of rounds that may break a limit, between 0 and 1.
        burst: The violations allowed beyond that share, at least 1. By default 10.
        safe_action: With a budget, a point `d` that breaks no limit. A NaN in it keeps the
            candidate's own value.
        max_points: The most readings that the model keeps, from 20 to 1,000. By default 100, or
            200 with a period, or as many as the history has, up to 400.
        seed: The same seed and the same readings give the same points.
        search: "nearby" steps out from the best readings, and "everywhere" searches all the space.
            By default it is "nearby" if the history spans under 70% of the inputs' ranges.
        max_step: The most that each input may move from the latest point that was asked for or
            told, in its own units: one number, or `[d]`. Held inputs and the safe action are
            exempt.
        period: The length of a cycle, in the unit of the times or as a `timedelta`.
        kernel: Any GPyTorch kernel over the inputs, as in `DataManager`.
        batch_size: The number of independent trials. Points and readings then lead with that
            axis, and trial `i` is the single run with `seed + i`.

    Example:
        >>> optimizer = DriftOptimizer([[20.0, 0.0], [90.0, 1.0]], thresholds=[40, 5])
        >>> X = optimizer.ask()
        >>> optimizer.tell(X, [[9287.0, 37.5, 4.1]])
    """

    reaching = Reaching()
    steering = Steering()
    manager = DataManager

    @outside_inference
    def __init__(
        self,
        bounds: Tensor | Sequence[Sequence[float]] | Box | None = None,
        *,
        choices: Tensor | Sequence[Sequence[float]] | None = None,
        num_constraints: int | None = None,
        thresholds: Tensor | Sequence[float] | None = None,
        limit: str = "each",
        budget: float | None = None,
        burst: float | None = None,
        safe_action: Tensor | Sequence[float] | None = None,
        max_points: int | None = None,
        seed: int = 0,
        search: str | None = None,
        max_step: float | Tensor | Sequence[float] | None = None,
        period: float | timedelta | None = None,
        kernel: Kernel | None = None,
        batch_size: int | None = None,
    ) -> None:
        if (bounds is None) == (choices is None):
            raise ValueError("give either bounds [2, d] or choices [n, d], and not both")
        if search is not None and search not in SEARCHES:
            raise ValueError(f'search must be "nearby", "everywhere" or None, got {search!r}')
        check_limit(limit, budget, burst, safe_action)
        device = check_device(None, bounds, choices, thresholds, safe_action)
        if isinstance(bounds, Box):
            self.space = bounds
        else:
            self.space = Box(bounds, device) if choices is None else Choices(choices, device)
        if max_step is not None:
            self.space.set_max_step(max_step)
        if num_constraints is None:
            limits = real_tensor("thresholds", () if thresholds is None else thresholds)
            num_constraints = torch.atleast_1d(limits).shape[-1]
        self.data = self.manager(
            bounds=self.space.bounds,
            outputs=1 + check_integer("num_constraints", num_constraints, 0, MAX_OUTPUTS - 1),
            dtype=self.space.dtype,
            max_points=max_points,
            seed=seed,
            batch_size=batch_size,
            kernel=kernel,
            period=period,
        )
        if thresholds is not None:
            self.data.set_thresholds(thresholds)
        self._lock = Lock()
        self._search = search
        #: Whether times are seconds, as those of dates and durations are.
        self._dated_times = period is not None and is_dated(period)
        self.limits = self._limits_for(limit, budget, burst, safe_action)
        nothing = self.store.rows.X.mT
        self.ledger = Ledger(nothing, nothing.bool(), nothing[..., 0], nothing[..., 0].long())
        self._attempts = Attempts.none(nothing)
        self._ground = Ground.unknown(nothing.sum(-2), self.space.region({}).scale)
        self.patience: int | None = PATIENCE
        self.rounds = 0
        self._points_asked = 0
        self._round_of_last_tell = 0
        self._asks_have_times = False
        self._refresh()

    @property
    def model(self) -> Model:
        """A BoTorch model of the problem now, in your units: the reward, and then each constraint
        less its threshold. Get it anew after each `tell`."""
        return self.acquisition.model

    @property
    def acquisition(self) -> CompliantUCB | PrimalDualUCB | BudgetedUCB:
        """What the next `ask` maximises, where it may look. Evaluating it changes nothing."""
        with self._lock:
            self.store.gp.lend()
            return self.limits.acquisition

    @property
    def thresholds(self) -> Tensor:
        """`[num_constraints]`, or a row for each trial."""
        return self.store.ruler.thresholds[..., 1:].to(self.space.dtype, copy=True)

    @property
    def store(self) -> LearningStore:
        return cast(LearningStore, self.data.store)

    @whole_or_not_at_all
    def ask(
        self, q: int = 1, fixed_features: Mapping[int, float] | None = None, *, time: Time = None
    ) -> Tensor:
        """The points `[q, d]` to try in this round, for q up to 256.

        Points that are asked for and not yet told count as pending, so a second `ask` looks
        elsewhere. Until it has five rewards, it may spread points out instead.

        Args:
            q: How many points.
            fixed_features: Inputs to hold, such as a context, as `{input's number: value}`.
            time: When they will be tried. By default, and in place of a time that has passed, one
                usual gap after the latest reading.

        Example:
            >>> X = optimizer.ask(2, fixed_features={1: 0.5})
        """
        q = check_integer("q", q, 1, MAX_BATCH)
        fixed = self.space.check_fixed(fixed_features)
        return self.choose(q, fixed, self._checked_time(time), self._round_of(q)).to(
            self.space.dtype
        )

    @whole_or_not_at_all
    def tell(
        self,
        X: Tensor,
        Y: Tensor,
        time: Time = None,
        *,
        Yvar: Tensor | None = None,
        asked: bool = True,
    ) -> None:
        """Take in readings `Y [q, 1 + num_constraints]` at any points `X [q, d]`.

        The reward comes first, and NaN marks a missing reading. Those told before the first `ask`
        are history: they cost no token and move no dual.

        Args:
            X: The points that were tried. One that lies within 4% of each input's range from an
                unread point is taken for that point.
            Y: Their readings, in your own units.
            time: When they were taken: one time, or `[q]`. Numbers in any unit will do, and so will
                dates. By default each call is one round, and a point that was asked for has the
                time of its `ask`.
            Yvar: Each reading's known variance, in the shape of Y, or NaN where it is not known.
            asked: Pass False for points that did not come from `ask`, so that they are not taken
                for unread ones.

        Example:
            >>> optimizer.tell(X[:1], [[9100.0, float("nan"), 4.6]])
        """
        is_new = not (self.rounds or self.store.rows_seen) and self.space.bounds.is_cpu
        readings = self.data.checked(X, Y, Yvar, time, follows=is_new)
        if self._dated_times and time is None and not (self.store.timed or self._asks_have_times):
            raise ValueError(
                "the period is a duration, so give each reading a time, such as a date"
            )
        self._dated_times |= is_dated(time)
        if not readings.X.shape[-2]:
            return
        if readings.X.device != self.space.bounds.device:
            self.to(readings.X.device)
        points, was_asked, asked_at = self.settle(readings.X, asked)
        # A constraint that is told apart from its reward shows no loss.
        lost = readings.Y[..., 0].isnan() & (was_asked | readings.Y.isnan().all(-1))
        self.learn(readings, was_asked, asked_at, lost)
        if self.rounds:
            self.limits.count(points, readings.Y, was_asked, self.store.ruler)

    @whole_or_not_at_all
    def cancel(self, X: Tensor) -> None:
        """Take back points that were asked for and never tried. Their tokens return.

        Args:
            X: `[q, d]`, as `ask` gave them.

        Example:
            >>> optimizer.cancel(X[1:])
        """
        X = real_tensor("X", X).to(self.space.bounds)
        trials = self.ledger.X.shape[:-2]
        if X.ndim < 2 or (X.shape[:-2], X.shape[-1]) != (trials, self.space.dim):
            raise ValueError(
                f"X must be {shape_text(*trials, 'q', self.space.dim)}, got shape {list(X.shape)}"
            )
        if not X.shape[-2]:
            return
        pairs = self._pairs(X) if self.ledger.size else X.new_zeros(*X.shape[:-1], 1).bool()
        if (unknown := ~pairs.any(-1)).any():
            raise ValueError(
                f"no reading is awaited at {X[unknown][0].tolist()}; pass points as ask gave them"
            )
        self.ledger = self.ledger.without(pairs.any(-2))
        self.limits.set_pending(self.ledger.X)

    @whole_or_not_at_all
    def best(
        self, fixed_features: Mapping[int, float] | None = None, *, time: Time = None
    ) -> Tensor:
        """The point `[1, d]` with the highest expected reward now, among those near a reading
        whose constraints are all one deviation under their limits.

        If there is none, it is the safe action, or else the point most likely to keep the limits.
        It changes nothing, and neither a promise nor `max_step` covers its use.

        Args:
            fixed_features: As in `ask`.
            time: The time that it is to be best at. By default, as in `ask`.

        Example:
            >>> optimizer.best().shape  # [1, 2]
        """
        fixed = self.space.check_fixed(fixed_features)
        model = self.store.view(self._checked_time(time))
        if not self.store.rows.Y.isfinite().any():
            raise ValueError("there is no best point yet; tell it some readings first")
        return self.search(fixed, model).best()[..., None, :].to(self.space.dtype)

    @whole_or_not_at_all
    def set_thresholds(self, thresholds: Tensor | Sequence[float]) -> None:
        """Move the limits. Readings that come from now on are judged by the new ones.

        Args:
            thresholds: `[num_constraints]`, or a row for each trial.

        Example:
            >>> optimizer.set_thresholds([35, 5])
        """
        self.data.set_thresholds(thresholds)
        self._refresh()

    @whole_or_not_at_all
    def plot(
        self,
        fixed_features: Mapping[int, float] | None = None,
        *,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        trial: int = 0,
    ) -> "Figure":
        """A matplotlib `Figure`: the recent readings against their limits, and each output's
        belief along each input through the best point.

        Args:
            fixed_features: As in `best`.
            inputs: Their names.
            outputs: The names of the reward and the constraints.
            trial: In a batch, which one to show.

        Example:
            >>> optimizer.plot(inputs=["heat", "flow"]).savefig("reactor.png")
        """
        # Matplotlib takes a while to import.
        from botbeam.optim.plots import beliefs_figure

        trial = check_integer("trial", trial, 0, (self.data.batch_size or 1) - 1)
        best = self.best(fixed_features).double()
        names = inputs, outputs
        return beliefs_figure(self.store, self._attempts, best, trial, *names, self._dated_times)

    @whole_or_not_at_all
    @outside_inference
    def to(self, *args: Any, **kwargs: Any) -> Self:
        """Move to a device, or give points in another dtype, in place. The arguments are
        `torch.Tensor.to`'s. Get `model` and `acquisition` anew afterwards.

        Example:
            >>> optimizer.to(torch.float32)
        """
        like = self.space.bounds.new_empty(0, dtype=self.space.dtype).to(*args, **kwargs)
        check_range("the readings", self.store.rows.Y, check_dtype(like.dtype))
        arrays = self._arrays() | self.space.arrays(like.dtype)
        moved = self._rebuilt(self._header(), arrays, like.device, self.data.kernel)
        vars(self).update(vars(moved), _lock=self._lock, patience=self.patience)
        return self

    def save(self, path: FilePath) -> None:
        """Write one file, atomically. What `load` returns asks for the same points.

        Args:
            path: The file. One that exists is replaced.

        Example:
            >>> optimizer.save("reactor.botbeam")
        """
        write_atomically(path, self.to_bytes())

    @classmethod
    def load(cls, path: FilePath, *, device: Device = None, kernel: Kernel | None = None) -> Self:
        """Read a file that `save` wrote. Nothing in it is executed.

        Args:
            path: The file, from this release or an earlier one.
            device: Where its points and its model are to live.
            kernel: The one that it was made with, if any. The file has what was learnt of it.

        Example:
            >>> optimizer = DriftOptimizer.load("reactor.botbeam")
        """
        return cls.from_bytes(Path(path).read_bytes(), str(path), device, kernel)

    # The methods with a comment in place of a docstring are for botbeam's own thin layers.

    def to_bytes(self) -> bytes:
        with self._lock:
            return state_file.pack(self._header(), self._arrays(), state_file.OPTIMIZER)

    @classmethod
    @outside_inference
    def from_bytes(
        cls, content: bytes, source: str, device: Device = None, kernel: Kernel | None = None
    ) -> Self:
        device = check_device(device)
        header, arrays = state_file.unpack(content, source, state_file.OPTIMIZER)
        saving.check_same_kernel(source, header.get("kernel"), kernel)
        try:
            return cls._rebuilt(optimizer_header(header), arrays, device, kernel)
        except (IndexError, KeyError, RuntimeError, TypeError, ValueError) as error:
            raise state_file.damaged(source, error, state_file.OPTIMIZER) from error

    def settings(self) -> dict[str, Any]:
        # Those that are plain values, and say nothing of the problem's shape.
        return self.limits.settings() | {
            "max_points": self.store.max_points,
            "seed": self.data.seed,
            "search": self._search,
            "period": self.data.period,
            "batch_size": self.data.batch_size,
        }

    @contextmanager
    def transaction(self, *given: Any) -> Iterator[None]:
        # Holds the lock. An error or Ctrl-C takes back all that was done inside. On the CPU,
        # inference mode makes a round a fifth faster. All that a user can reach is made outside it.
        on_cpu = all(x.is_cpu for x in (self.space.bounds, *given) if isinstance(x, Tensor))
        with self._lock:
            # No tensor of these is changed in place, so their attributes are all of the state.
            holders = self, self.data, self.store, self.limits.acquisition
            tables = [vars(holder) for holder in holders]
            tables += [tables[-1]["_buffers"], tables[-1]["_modules"]]
            before = [table.copy() for table in tables]
            try:
                with torch.inference_mode(on_cpu), torch.no_grad():
                    yield
            except BaseException:
                for table, saved in zip(tables, before, strict=True):
                    table.update(saved)
                raise

    def choose(self, q: int, fixed: Fixed, time: Tensor | None, so_far: Round) -> Tensor:
        # `ask`, for a caller whose round may have had points already.
        tried_at, forecast_at = self.store.times_to_ask(time)
        self._asks_have_times |= time is not None
        if not self.rounds:
            self._choose_ground(fixed, so_far.start)
        present = self.limits.acquisition.model
        model = present if time is None else self.store.view(forecast_at)
        self.limits.acquisition.model = model
        search = self.search(fixed, model, so_far.start)
        if may_hold(self.store.nearby):
            self._reach_out(search, so_far.size)
        again = self.store.suspects_jump & (self._round_of_last_tell == self.rounds)
        actions = self.limits.commit(
            search.round(q, self._points_asked, self.ledger.X, again, so_far)
        )
        self.limits.acquisition.model = present
        self._await(actions, search.region.scale == 0, tried_at)
        return actions

    def propose(
        self, pending: Tensor, barred: Tensor, theirs: AcquisitionFunction | None, is_free: bool
    ) -> Tensor:
        # The next point `[d]` anywhere, beside `pending` ones and if possible none of the `barred`.
        # It changes nothing. One that `is_free` needs no token. `theirs` replaces our function.
        model = self.limits.acquisition.model
        search = self.search({}, model)
        if is_free and isinstance(self.limits, WithinBudget):
            search.limits = EachRound(model, self.data.batch_size)
            search.limits.steer(model, self.steering)
        unread = torch.cat([self.ledger.X, pending], -2)
        point = search.single(self.store.rows_seen + pending.shape[-2], unread, barred, theirs)
        self.limits.set_pending(self.ledger.X)
        return point

    def record(self, X: Tensor) -> None:
        # Plays a round whose points `[q, d]` were chosen without `ask`. There may be none.
        self.limits.commit(X)
        self._await(X, self.space.widths == 0, self.store.coming())

    def settle(self, X: Tensor, asked: bool = True) -> tuple[Tensor, Tensor, Tensor]:
        # Takes told points `[q, d]` off the ledger. Gives them as they were asked for, whether they
        # were, and when, or NaN.
        if not asked or not self.ledger.size:
            never = torch.full_like(X[..., 0], torch.nan)
            return X, never == never, never
        pairs = self._pairs(X)
        was_asked, rows = pairs.max(-1)
        points = self.ledger.X.take_along_dim(rows[..., None], -2)
        asked_at = self.ledger.times.gather(-1, rows).where(was_asked, torch.nan)
        self.ledger = self.ledger.without(pairs.any(-2))
        return points, was_asked, asked_at

    def go_to_round(self, number: int) -> None:
        # For a caller who counts the rounds, where readings have no times.
        self.store.slot = number
        self._refresh()

    def await_only(self, X: Tensor) -> None:
        # For a caller who knows which points are unread.
        none_held = torch.zeros_like(self.space.widths, dtype=torch.bool)
        self.ledger = Ledger.of(X, none_held, self.store.coming(), self.rounds)
        self._refresh()

    def relearn(self, readings: Readings, lost: Tensor, timed: bool) -> None:
        # Puts these, with their times or else their rounds, in place of all its readings.
        # The limits' state stays.
        self.data.store = self.store.emptied()
        read = readings.Y[..., 0].isfinite()
        self._attempts = Attempts.none(readings.X).extended(readings.X, read, lost)
        if timed and read.numel():
            assert readings.times is not None
            cap = self.store.redate(readings.times).cap
            readings = readings._replace(times=readings.times.minimum(cap))
        self.store.take_in(readings)
        self._refresh()

    def search(self, fixed: Fixed, model: Any, start: Tensor | None = None) -> Search:
        parts = self.space, self.store, self.limits, self._attempts
        return Search(*parts, model, fixed, self.data.seed, start)

    def learn(self, readings: Readings, asked: Tensor, asked_at: Tensor, lost: Tensor) -> None:
        # All of `tell` but the ledger and the limits' state. The tensors are `[q]`. `asked_at` is
        # NaN for a point that was not asked for, and `lost` marks those that gave no reward.
        X, Y, _, _ = readings
        times = self._dated(readings.times, asked_at)
        self._attempts = self._attempts.extended(X, Y[..., 0].isfinite(), lost)
        if not self.rounds:
            self._ground = self._ground.with_history(X, Y.isfinite().any(-1))
        elif may_hold(self.store.nearby):
            self._ground = self._ground.after(self._outcome(readings, asked), self.reaching)
        latest = times.shape[-1] - 1 - times.flip(-1).argmax(-1, keepdim=True)
        self._ground = self._ground._replace(
            latest=X.take_along_dim(latest[..., None], -2)[..., 0, :]
        )
        self._round_of_last_tell = self.rounds
        self.store.make_room(X.shape[-2] + (0 if self.rounds else self.store.rows_seen))
        self.store.take_in(readings._replace(times=times))
        self.store.advance(1)
        self._refresh()

    def __reduce__(self) -> tuple[Any, ...]:
        # As bytes, a copy in another process shares no memory with this one.
        arguments = self.to_bytes(), "a copy", self.space.bounds.device, self.data.kernel
        return type(self).from_bytes, arguments, {"patience": self.patience}

    def _limits_for(self, limit: str, budget: Any, burst: Any, safe_action: Any) -> EachRound:
        model = self.store.view()
        if budget is None:
            return (OnAverage if limit == "average" else EachRound)(model, self.data.batch_size)
        if model.num_outputs == 1:
            raise ValueError("a budget needs a limit to break; give num_constraints or thresholds")
        safe = torch.atleast_2d(real_tensor("safe_action", safe_action))
        if safe.shape != (1, self.space.dim):
            raise ValueError(
                f"safe_action must be one point of {self.space.dim} inputs, got {safe_action!r:.80}"
            )
        safe = self.space.safe_point(safe[0])
        return WithinBudget(model, self.data.batch_size, safe, budget, burst)

    def _checked_time(self, time: Time) -> Tensor | None:
        return None if time is None else self.store.time_of(float(check_times(time)))

    @outside_inference
    def _refresh(self) -> None:
        self.limits.steer(self.store.view(), self.steering)
        self.limits.set_pending(self.ledger.X)

    def _await(self, actions: Tensor, held: Tensor, time: Tensor) -> None:
        self.ledger = self.ledger.extended(Ledger.of(actions, held, time, self.rounds))
        self.rounds += 1
        self._points_asked += actions.shape[-2]
        self._give_up_on_lost_readings()
        self.limits.set_pending(self.ledger.X)

    def _choose_ground(self, fixed: Fixed, start: Tensor) -> None:
        known = self._ground.with_history(start[..., None, :], start[..., :1].isfinite())
        nearby = known.is_narrow(self.space.region(fixed))
        if self._search is not None:
            nearby = torch.full_like(nearby, self._search == "nearby")
        if may_hold(nearby):
            self.store.set_priors(self.store.priors, nearby)
            self._refresh()

    def _reach_out(self, search: Search, q: int) -> None:
        radius = self._ground.radius(q, self.reaching)
        search.within(radius.where(self.store.nearby[..., None], torch.inf))
        expected = search.model.marginals(search.home)[0][..., :1]
        self._ground = self._ground._replace(
            home=search.home, expected=expected, scale=search.region.scale
        )

    def _outcome(self, readings: Readings, asked: Tensor) -> Outcome:
        X, Y, Yvar, _ = readings
        model = self.limits.acquisition.model
        harmful = torch.zeros_like(asked)
        if self.limits.avoids_violations:
            harmful = (Y[..., 1:] > self.store.ruler.thresholds[..., None, 1:]).any(-1)
        if may_hold(lost := Y[..., 0].isnan()):
            deadness = self._attempts.deadness(self.space.region({}).scale)
            if deadness is not None:
                harmful = harmful | (lost & (deadness(X.movedim(-2, 0)).movedim(0, -1) > 0))
        noise = Yvar[..., 0].nanmedian(-1, keepdim=True).values.sqrt()
        noise = noise.where(noise.isfinite(), model.noise()[..., :1])
        forecasts = model.marginals(X.movedim(-2, 0))[0][..., 0].movedim(0, -1)
        return Outcome(asked, X, Y[..., 0], forecasts, noise, model.spread[..., :1], harmful)

    def _round_of(self, q: int) -> Round:
        """It keeps apart from all that were asked for since the last `tell`, and starts from the
        last of them, or else from the last that was told."""
        unread = self.ledger.X
        if not self.ledger.size:
            return Round(self._ground.latest, unread, q)
        since = self.ledger.present & (self.ledger.rounds >= self._round_of_last_tell)
        last = since.cumsum(-1).argmax(-1, keepdim=True)
        point = unread.take_along_dim(last[..., None], -2)[..., 0, :]
        start = point.where(since.any(-1, keepdim=True), self._ground.latest)
        return Round(start, packed(unread.where(since[..., None], torch.nan)), q)

    def _dated(self, times: Tensor | None, asked_at: Tensor) -> Tensor:
        """The readings' times `[q]`. Earlier times that these show to be wrong are mended."""
        coming = self.store.coming()
        if times is None:
            times = asked_at.where(asked_at.isfinite(), coming)
            if not self._asks_have_times:
                return times
        times = self.store.clock.in_own_unit(times)
        redating = self.store.redate(times, asked_at)
        unread = self.ledger.times
        self.ledger = self.ledger._replace(times=redating(unread).where(unread <= coming, unread))
        return times.minimum(redating.cap)

    def _pairs(self, X: Tensor) -> Tensor:
        """`[q, n]`: which of the unread points each told one is."""
        unread = self.ledger.X
        distances = self.ledger.distances(X, self.space.widths)
        # The safe action never settles another point.
        settles = self.limits.is_safe(unread)[..., None, :] | ~self.limits.is_safe(X)[..., None]
        settles &= self.space.same_as(X, distances, unread)
        return paired(distances.where(settles, torch.inf))

    def _give_up_on_lost_readings(self) -> None:
        if self.patience is None or self.rounds <= self.patience:
            return
        lost = self.ledger.present & (self.ledger.rounds < self.rounds - self.patience)
        if may_hold(lost):
            missing = self.ledger.X.new_full((*lost.shape, len(self.data.kernels)), torch.nan)
            self.limits.count(self.ledger.X, missing, lost, self.store.ruler)
            self.ledger = self.ledger.without(lost)

    def _header(self) -> dict[str, Any]:
        return {
            "version": state_file.OPTIMIZER.version,
            "settings": self.settings(),
            "kernel": saving.described(self.data.kernel),
            "dated": self._dated_times,
        }

    def _arrays(self) -> dict[str, Tensor]:
        return self.space.arrays() | self._state()

    def _state(self) -> dict[str, Tensor]:
        counts = self.rounds, self._points_asked, self._round_of_last_tell, self._asks_have_times
        return (
            saving.prefixed("data", self.store.state())
            | saving.prefixed("limits", self.limits.state())
            | saving.prefixed("ledger", self.ledger._asdict())
            | saving.prefixed("attempts", self._attempts._asdict())
            | saving.prefixed("ground", self._ground._asdict())
            | {"counts": torch.tensor(counts, device="cpu")}
        )

    @classmethod
    def _rebuilt(
        cls,
        header: dict[str, Any],
        arrays: dict[str, Tensor],
        device: torch.device,
        kernel: Kernel | None,
    ) -> Self:
        keys = {name: name for name in ("bounds", "choices", "max_step")}
        keys["safe_action"] = "limits.safe_action"
        given: Any = {name: arrays[key].to(device) for name, key in keys.items() if key in arrays}
        constraints = arrays["data.thresholds"].shape[-1] - 1
        loaded = cls(**given, num_constraints=constraints, kernel=kernel, **header["settings"])
        blank = loaded._state()
        if header["version"] == 1:
            arrays = optimizer_arrays(arrays, blank)
        state = saving.checked_state(arrays, blank)
        loaded.store.restore(saving.part("data", state))
        # The new space may have rounded the safe action.
        safe = {name: x for name, x in blank.items() if name == "limits.safe_action"}
        loaded.limits.restore(saving.part("limits", state | safe))
        loaded.ledger = Ledger(**saving.part("ledger", state))
        loaded._attempts = Attempts(**saving.part("attempts", state))
        loaded._ground = Ground(**saving.part("ground", state))
        loaded._dated_times = bool(header.get("dated"))
        *counts, timed = state["counts"].tolist()
        loaded.rounds, loaded._points_asked, loaded._round_of_last_tell = counts
        loaded._asks_have_times = bool(timed)
        loaded._refresh()
        return loaded
