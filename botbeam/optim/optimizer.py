"""One object that optimises a drifting problem under limits."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

import torch
from botorch.models.model import Model
from torch import Tensor

from botbeam._core.checks import Device, check_device, check_dtype, check_integer, real_tensor
from botbeam._core.inference import outside_inference
from botbeam.acquisition import BudgetedUCB, CompliantUCB, PrimalDualUCB
from botbeam.io import state_file
from botbeam.io.atomic import FilePath, write_atomically
from botbeam.models.data_manager import MAX_OUTPUTS, DataManager
from botbeam.models.drift.view import DriftModel
from botbeam.models.units import check_range
from botbeam.optim import saving
from botbeam.optim.limits import EachRound, OnAverage, WithinBudget
from botbeam.optim.spaces import Box, Choices, Fixed, among
from botbeam.optim.unread import Unread

MAX_BATCH = 256
#: A reading that has not come after this many more asks is taken to be lost.
PATIENCE = 100

_DEFAULT_BURST = 10
# `best` wants each constraint's mean this many deviations under its limit.
_MARGIN = 1.0
_KNOWN_POINTS = 24


class DriftOptimizer:
    """Maximises a reward that changes with time, while constraints stay at or under thresholds.

    Inputs, readings and times are in your own units. It learns their scales, the noise, and how
    fast the problem moves. The limits hold in one of three ways:

    - by default, as well as it can in each round (`CompliantUCB`);
    - with `limit="average"`, on average over the rounds (`PrimalDualUCB`);
    - with a `budget`, in all but that share of rounds (`BudgetedUCB`).

    Args:
        bounds: `[2, d]`, the lower row and then the upper. Points come back on its device, and
            in float32 if it is.
        choices: `[n, d]`, in place of bounds: the only points that it may ask for.
        num_constraints: By default, as many as there are thresholds.
        thresholds: One for each constraint, 0 by default.
        limit: "each" or "average".
        budget: The share of rounds that may break a limit, between 0 and 1.
        burst: The violations allowed beyond that share, at least 1. By default 10.
        safe_action: With a budget, a point `d` that breaks no limit. A NaN in it keeps the
            candidate's own value.
        max_points: The most readings that the model keeps, from 20 to 1,000.
        seed: The same seed and the same readings give the same points.

    Example:
        >>> optimizer = DriftOptimizer([[20.0, 0.0], [90.0, 1.0]], thresholds=[40, 5])
        >>> X = optimizer.ask()
        >>> optimizer.tell(X, [[9287.0, 37.5, 4.1]])
    """

    @outside_inference
    def __init__(
        self,
        bounds: Tensor | Sequence[Sequence[float]] | None = None,
        *,
        choices: Tensor | Sequence[Sequence[float]] | None = None,
        num_constraints: int | None = None,
        thresholds: Tensor | Sequence[float] | None = None,
        limit: str = "each",
        budget: float | None = None,
        burst: float | None = None,
        safe_action: Tensor | Sequence[float] | None = None,
        max_points: int = 100,
        seed: int = 0,
    ) -> None:
        if (bounds is None) == (choices is None):
            raise ValueError("give either bounds [2, d] or choices [n, d], and not both")
        device = check_device(None, bounds, choices, thresholds, safe_action)
        self._space = Box(bounds, device) if choices is None else Choices(choices, device)
        if num_constraints is None:
            num_constraints = (
                0 if thresholds is None else real_tensor("thresholds", thresholds).numel()
            )
        self._data = DataManager(
            bounds=self._space.bounds,
            outputs=1 + check_integer("num_constraints", num_constraints, 0, MAX_OUTPUTS - 1),
            dtype=self._space.dtype,
            max_points=max_points,
            seed=seed,
        )
        if thresholds is not None:
            self._data.set_thresholds(thresholds)
        self._limits = self._limits_for(limit, budget, burst, safe_action)
        nothing = self._space.bounds[:0]
        self._unread = Unread(nothing, nothing[:, 0], nothing[:, 0].long())
        self._rounds = 0
        self._points_asked = 0
        self._patience: int | None = PATIENCE
        self._limits.refresh(nothing)

    @property
    def model(self) -> Model:
        """A BoTorch model of the problem now, in your units: the reward, and then each constraint
        less its threshold. Get it anew after each `tell`."""
        return self.acquisition.model

    @property
    def acquisition(self) -> CompliantUCB | PrimalDualUCB | BudgetedUCB:
        """What the next `ask` maximises. Evaluating it changes nothing."""
        return self._limits.acquisition

    @property
    def thresholds(self) -> Tensor:
        """`[num_constraints]`."""
        return self._data._ruler.thresholds[1:].to(self._space.dtype, copy=True)

    @outside_inference
    @torch.no_grad()
    def ask(
        self,
        q: int = 1,
        fixed_features: Mapping[int, float] | None = None,
        *,
        time: float | None = None,
    ) -> Tensor:
        """The points `[q, d]` to try in this round, for q up to 256.

        Points that are asked for and not yet told count as pending, so a second `ask` looks
        elsewhere. Until it has five rewards, it may spread points over the space instead.

        Args:
            q: How many points.
            fixed_features: Inputs to hold, such as a context, as `{input's number: value}`.
            time: When they will be tried. By default, one usual gap after the latest reading.

        Example:
            >>> X = optimizer.ask(2, fixed_features={1: 0.5})
        """
        q = check_integer("q", q, 1, MAX_BATCH)
        fixed = self._space.check_fixed(fixed_features)
        if time is not None:
            self._limits.refresh(self._unread.X, time)
            self._data._timed = True
        chosen = self._space.bounds[:0]
        try:
            for _ in range(q):
                self._limits.set_pending(self._unread.X, chosen)
                chosen = torch.cat([chosen, self._next_point(chosen, fixed)])
            actions = self._limits.commit(chosen)
            now = self._data.now if time is None else float(time)
            self._unread = self._unread.extended(actions, now, self._rounds)
            self._rounds += 1
            self._data._follows_readings = False
            self._points_asked += q
            self._give_up_on_lost_readings()
        finally:
            self._limits.set_pending(self._unread.X, chosen[:0])
        return actions.to(self._space.dtype, copy=True)

    @outside_inference
    @torch.no_grad()
    def tell(self, X: Tensor, Y: Tensor, time: float | Tensor | None = None) -> None:
        """Take in readings `Y [q, 1 + num_constraints]` at any points `X [q, d]`.

        The reward comes first, and NaN marks a missing reading. Those told before the first `ask`
        are history: they cost no token and move no dual.

        Args:
            X: The points that were tried.
            Y: Their readings, in your own units.
            time: When they were taken, in any unit: one number, or `[q]`. By default each call is
                one round, and a point that was asked for has the time of its `ask`.

        Example:
            >>> optimizer.tell(X[:1], [[9100.0, float("nan"), 4.6]])
        """
        X, Y, times = self._data._checked(X, Y, time)
        if not len(X):
            return
        if X.device != self._space.bounds.device:
            self.to(X.device)
        self._data._follows_readings = False
        times = times.to(X.device)
        rows = self._unread.find(X, self._space.bounds)
        asked = rows >= 0
        if time is None:
            times = times.masked_scatter(asked, self._unread.times[rows[asked]])
        self._data._timed |= time is not None
        self._data._learn(X, Y, times)
        self._data.advance()
        self._settle(rows, Y)
        self._limits.refresh(self._unread.X)

    @outside_inference
    @torch.no_grad()
    def cancel(self, X: Tensor) -> None:
        """Take back points that were asked for and never tried. Their tokens return.

        Args:
            X: `[q, d]`, as `ask` gave them.

        Example:
            >>> optimizer.cancel(X[1:])
        """
        X = real_tensor("X", X).to(self._space.bounds)
        dim = self._space.bounds.shape[1]
        if X.ndim != 2 or X.shape[1] != dim:
            raise ValueError(f"X must be q × {dim}, got shape {list(X.shape)}")
        rows = self._unread.find(X, self._space.bounds)
        if (rows < 0).any():
            raise ValueError(
                f"no reading is awaited at {X[rows < 0][0].tolist()}; pass points as ask gave them"
            )
        self._release(rows)

    @outside_inference
    @torch.no_grad()
    def best(
        self, fixed_features: Mapping[int, float] | None = None, *, time: float | None = None
    ) -> Tensor:
        """The point `[1, d]` with the highest expected reward now, among those whose constraints
        are all one deviation under their limits.

        If there is none, it is the safe action, or else the point most likely to keep the limits.
        It changes nothing, and no promise covers its use. The arguments are as in `ask`.

        Example:
            >>> optimizer.best().shape  # [1, 2]
        """
        fixed = self._space.check_fixed(fixed_features)
        if not len(self._data.train_X):
            raise ValueError("there is no best point yet; tell it some readings first")
        merit = partial(self._merit, self._data.model(time))

        known = self._known_points(len(self._data.train_X))
        point = self._space.maximise(merit, known, fixed, self._data.seed, -1)
        return point.to(self._space.dtype, copy=True)

    def set_thresholds(self, thresholds: Tensor | Sequence[float]) -> None:
        """Move the limits. Readings that come from now on are judged by the new ones.

        Args:
            thresholds: `[num_constraints]`.

        Example:
            >>> optimizer.set_thresholds([35, 5])
        """
        self._data.set_thresholds(thresholds)
        self._limits.refresh(self._unread.X)

    @outside_inference
    def to(self, *args: Any, **kwargs: Any) -> Self:
        """Move to a device, or give points in another dtype, in place. The arguments are
        `torch.Tensor.to`'s. Get `model` and `acquisition` anew afterwards.

        Example:
            >>> optimizer.to(torch.float32)
        """
        like = self._data.train_X.new_empty(0).to(*args, **kwargs)
        check_range("the readings", self._data.train_Y, check_dtype(like.dtype))
        space = {name: points.to(like) for name, points in self._space_arrays().items()}
        moved = self._rebuilt(space | self._state(), self._settings(), like.device)
        moved._patience = self._patience
        vars(self).update(vars(moved))
        return self

    def save(self, path: FilePath) -> None:
        """Write one file, atomically. What `load` returns asks for the same points.

        Args:
            path: The file. One that exists is replaced.

        Example:
            >>> optimizer.save("reactor.botbeam")
        """
        write_atomically(path, self._to_bytes())

    @classmethod
    def load(cls, path: FilePath, *, device: Device = None) -> Self:
        """Read a file that `save` wrote. Nothing in it is executed.

        Args:
            path: The file.
            device: Where its points and its model are to live.

        Example:
            >>> optimizer = DriftOptimizer.load("reactor.botbeam")
        """
        return cls._from_bytes(Path(path).read_bytes(), str(path), device)

    def _limits_for(self, limit: Any, budget: Any, burst: Any, safe_action: Any) -> EachRound:
        if limit not in ("each", "average"):
            raise ValueError(f'limit must be "each" or "average", got {limit!r}')
        if budget is None:
            if burst is not None or safe_action is not None:
                raise ValueError("burst and safe_action need a budget; give one, or leave them out")
            return OnAverage(self._data) if limit == "average" else EachRound(self._data)
        if limit == "average":
            raise ValueError('give either a budget or limit="average", and not both')
        if self._data.train_Y.shape[1] == 1:
            raise ValueError("a budget needs a limit to break; give num_constraints or thresholds")
        if safe_action is None:
            raise ValueError("a budget needs a safe_action: a point that breaks no limit")
        safe = torch.atleast_2d(real_tensor("safe_action", safe_action))
        dim = self._space.bounds.shape[1]
        if safe.shape != (1, dim):
            raise ValueError(
                f"safe_action must be one point of {dim} inputs, got {safe_action!r:.80}"
            )
        safe = self._space.safe_point(safe[0])
        return WithinBudget(self._data, safe, budget, _DEFAULT_BURST if burst is None else burst)

    def _next_point(self, chosen: Tensor, fixed: Fixed) -> Tensor:
        number = self._points_asked + len(chosen)
        seed = self._data.seed
        is_first = number == 0 and not len(self._data.train_X)
        if is_first or not self._limits.can_choose():
            taken = torch.cat([self._data.train_X.double(), self._unread.X, chosen])
            point = self._space.spread_out(number, taken, fixed, seed)
            # The safe action's reading costs no token, and shows how far off the limits are.
            return torch.cat([self._limits.made_safe(point), point])[:1]

        def value(X: Tensor) -> Tensor:
            values = self.acquisition(X[:, None])
            if not len(chosen):
                return values
            # A batch repeats a point only if all others are expected to break a limit.
            repeats = among(X, chosen)
            complies = (self.model.marginals(X)[0][:, 1:] <= 0).all(1)  # type: ignore[operator]
            return values.masked_fill(repeats & (complies & ~repeats).any(), -torch.inf)

        return self._space.maximise(value, self._known_points(_KNOWN_POINTS), fixed, seed, number)

    def _known_points(self, count: int) -> Tensor:
        """The latest points that were read, and the safe actions for them."""
        latest = torch.cat([self._space.bounds[:1], self._data.train_X[-count:].double()])
        return torch.cat([latest, self._limits.made_safe(latest).unique(dim=0)])

    def _merit(self, model: DriftModel, X: Tensor) -> Tensor:
        """For `best`: `[n]`, over 0 where the limits are kept, and under 0 elsewhere."""
        mean, sigma, _ = model.marginals(X)
        room = -mean[:, 1:] / sigma[:, 1:]
        kept = (room >= _MARGIN).all(1)
        if len(safe := self._limits.made_safe(X)):
            kept |= (safe == X).all(1)
        reward = (mean[:, 0] - model.centre[0]) / model.spread[0]
        return (torch.pi / 2 + reward.atan()).where(kept, torch.special.log_ndtr(room).sum(1))

    def _settle(self, rows: Tensor, Y: Tensor) -> None:
        """`rows [n]` says where each reading's point is among the unread ones, or is −1."""
        asked = rows >= 0
        held = asked.masked_scatter(asked, self._limits.holds_token(self._unread.X[rows[asked]]))
        self._release(rows[asked])
        if self._rounds:
            self._limits.count(Y, held)

    def _release(self, rows: Tensor) -> None:
        self._limits.release(self._unread.X[rows])
        self._unread = self._unread.without(rows)
        self._limits.set_pending(self._unread.X, self._unread.X[:0])

    def _release_if_awaited(self, X: Tensor) -> None:
        rows = self._unread.find(X, self._space.bounds)
        self._release(rows[rows >= 0])

    def _await_only(self, X: Tensor) -> None:
        rows = self._unread.find(X, self._space.bounds)
        self._release_if_awaited(self._unread.without(rows[rows >= 0]).X)

    def _give_up_on_lost_readings(self) -> None:
        if self._patience is None:
            return
        lost = (self._unread.rounds < self._rounds - self._patience).nonzero()[:, 0]
        if len(lost):
            shape = len(lost), self._data.train_Y.shape[1]
            self._settle(lost, self._unread.X.new_full(shape, torch.nan))

    def _take_over(self, former: "DriftOptimizer", unread: Tensor) -> None:
        """Go on from one that had other inputs or outputs. `unread` are its points, in ours."""
        self._rounds = former._rounds
        self._points_asked = former._points_asked
        self._unread = self._unread.extended(unread, self._data.now, self._rounds)
        self._limits.take_over(former._limits, unread)
        self._limits.refresh(unread)

    def _settings(self) -> dict[str, Any]:
        """Those that are plain values, and say nothing of the problem's shape."""
        return {
            "limit": "average" if isinstance(self._limits, OnAverage) else "each",
            "budget": getattr(self.acquisition, "budget", None),
            "burst": getattr(self.acquisition, "burst", None),
            "max_points": self._data.max_points,
            "seed": self._data.seed,
        }

    def _state(self) -> dict[str, Tensor]:
        return (
            saving.prefixed("data", self._data._learnt_state())
            | saving.prefixed("limits", self._limits.state())
            | saving.prefixed("unread", self._unread._asdict())
            | {"counts": torch.tensor([self._rounds, self._points_asked], device="cpu")}
        )

    def _space_arrays(self) -> dict[str, Tensor]:
        if isinstance(self._space, Choices):
            return {"choices": self._space.points.to(self._space.dtype)}
        return {"bounds": self._space.bounds.to(self._space.dtype)}

    def _to_bytes(self) -> bytes:
        header = {"settings": self._settings()}
        return state_file.pack(header, self._space_arrays() | self._state(), state_file.OPTIMIZER)

    @classmethod
    @outside_inference
    def _from_bytes(cls, content: bytes, source: str, device: Device = None) -> Self:
        device = check_device(device)
        header, arrays = state_file.unpack(content, source, state_file.OPTIMIZER)
        try:
            return cls._rebuilt(arrays, header["settings"], device)
        except (KeyError, TypeError, ValueError) as error:
            raise state_file.damaged(source, error, state_file.OPTIMIZER) from error

    @classmethod
    def _rebuilt(cls, arrays: dict[str, Tensor], settings: Any, device: torch.device) -> Self:
        given = {"bounds": "bounds", "choices": "choices", "safe_action": "limits.safe_action"}
        points: Any = {name: arrays[key].to(device) for name, key in given.items() if key in arrays}
        loaded = cls(
            **points,
            num_constraints=len(arrays["data.thresholds"]) - 1,
            **settings,
        )
        state = saving.checked_state(arrays, loaded._state())
        loaded._data._restore_learnt(saving.part("data", state))
        loaded._data._follows_readings = False
        loaded._limits.restore(saving.part("limits", state))
        loaded._unread = Unread(**saving.part("unread", state))
        loaded._rounds, loaded._points_asked = state["counts"].tolist()
        loaded._limits.refresh(loaded._unread.X)
        return loaded
