"""Where the optimiser may look, and how it finds the best point there.

Candidates are `[b, *trials, d]`, so that whatever a trial has of its own broadcasts against them.
"""

import math
import zlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.quasirandom import SobolEngine

from botbeam._core.checks import Device, check_integer, check_number, real_tensor
from botbeam._core.masks import may_hold
from botbeam.models.units import check_bounds, check_range

MAX_INPUTS = 1_000
MAX_CHOICES = 1_000_000
#: The fault of a point that is out of reach, and of one that is too long a step.
OUT_OF_REACH = 100.0
TOO_FAR = 1_000.0

#: The values and the faults `[b, *trials]` of candidates. The best has the highest value among
#: those with the least fault.
Rank = Callable[[Tensor], tuple[Tensor, Tensor]]
#: The inputs that are held, by their numbers.
Fixed = dict[int, float]

_RANDOM_POINTS = 128
# Random points are drawn this far past each bound and put back on it, as many optima lie there.
_OVERHANG = 0.05
# Each cloud of points lies round the best so far, with this deviation in the unit cube, or else in
# reaches. The last ones are only for many inputs.
_CLOUD_SIZES = (0.1, 0.5), (0.02, 0.2), (0.05, 0.35), (0.02, 0.2), (0.01, 0.1)
_FEW_INPUTS = 5
_CLOUD_CENTRES = 4
_CLOUD_POINTS = 64
_POINTS_AT_ONCE = 2_048
# Of an input's range, and of the gap to the next choice. A grid may hold 0.30000001 for 0.3.
_SAME_CHOICE = 1e-6
_SHARE_OF_GAP = 1e-3
# Of an input's range: a told point that is this near an unread one is that one, rounded.
_SAME_SETTING = 0.04


class Region(NamedTuple):
    """Where it may look now."""

    fixed: Fixed
    #: `[d]`. Times this, a step's norm is its root mean square over the free inputs' ranges.
    scale: Tensor
    #: A box, `[d]` or `[*trials, d]`.
    low: Tensor
    high: Tensor
    #: Whether the box is a longest step, and so smaller than the space.
    is_step: bool = False
    #: A ball `[*trials, d]`, whose radius `[*trials, 1]` is infinite in a trial that has none.
    home: Tensor | None = None
    radius: Tensor | None = None

    def distance(self, X: Tensor, other: Any) -> Tensor:
        return ((X - other) * self.scale).norm(dim=-1)

    def pulled_in(self, X: Tensor) -> Tensor:
        if self.home is not None and self.radius is not None:
            share = self.radius / self.distance(X, self.home)[..., None]
            X = self.home.lerp(X, share).where(share < 1, X)
        return X.clamp(self.low, self.high) if self.is_step else X

    def oversteps(self, X: Tensor) -> Tensor:
        return (((self.low > X) | (self.high < X)) & (self.scale > 0)).any(-1)


class Box:
    """All points within `bounds [2, d]`. They are float64, and can be written in `dtype`."""

    def __init__(self, bounds: Any, device: Device = None) -> None:
        self.bounds = check_bounds(bounds).to(device)
        self.dtype = _dtype_of(bounds)
        check_range("bounds", self.bounds, self.dtype)
        self.dim = check_integer("the number of inputs", self.bounds.shape[1], 1, MAX_INPUTS)
        widths = self.bounds[1] - self.bounds[0]
        self._movable = widths > 0
        self.widths = widths.where(self._movable, 1.0)
        self._whole = self._region({})
        #: The most that each input may move at once, `[d]`.
        self.max_step: Tensor | None = None

    def arrays(self, dtype: torch.dtype | None = None) -> dict[str, Tensor]:
        """The optimiser's arguments that make this space, or the same in another dtype."""
        arrays = {name: x.to(dtype or self.dtype) for name, x in self._extent().items()}
        return arrays if self.max_step is None else arrays | {"max_step": self.max_step}

    def set_max_step(self, max_step: Any) -> None:
        steps = real_tensor("max_step", max_step).to(self.bounds)
        if steps.shape not in ((), (self.dim,)) or not (steps > 0).all():
            raise ValueError(
                f"max_step must be one number over 0, or {self.dim}, with inf for an input "
                f"that may move freely, got {max_step!r:.80}"
            )
        self.max_step = steps.minimum(2 * self.widths)

    def one_step_from(self, start: Tensor) -> tuple[Tensor, Tensor]:
        """The lowest and the highest inputs that `max_step` allows. Rounding lengthens no step."""
        assert self.max_step is not None
        edges = torch.stack([start - self.max_step, start + self.max_step]).to(self.dtype)
        too_long = (edges - start).abs() > self.max_step
        low, high = edges.nextafter(start.to(self.dtype)).where(too_long, edges).double()
        return low, high

    def check_fixed(self, fixed_features: Any) -> Fixed:
        """A held input may lie outside its bounds, as the weather does."""
        if not isinstance(fixed_features, Mapping | None):
            raise ValueError(
                f"fixed_features must map an input's number to its value, got {fixed_features!r}"
            )
        fixed = {}
        for key, value in (fixed_features or {}).items():
            index = check_integer("an input in fixed_features", key, -self.dim, self.dim - 1)
            name = f"fixed_features[{key}]"
            number = torch.tensor(check_number(name, value), dtype=self.dtype, device="cpu")
            fixed[index % self.dim] = float(check_range(name, number, self.dtype))
        return fixed

    def region(self, fixed: Fixed) -> Region:
        """All of the space that has these inputs."""
        return self._region(fixed) if fixed else self._whole

    def safe_point(self, safe_action: Tensor) -> Tensor:
        """`safe_action [d]` as a point of the space, with its NaN."""
        safe_action = safe_action.to(self.dtype).to(self.bounds)
        if ((safe_action < self.bounds[0]) | (safe_action > self.bounds[1])).any():
            raise ValueError(f"safe_action must lie within the bounds, got {safe_action.tolist()}")
        return safe_action

    def admitted(self, X: Tensor, fixed: Fixed) -> Tensor:
        """Points of the space near `X [b, ..., d]`. A subclass may leave some out."""
        X = X.clamp(self.bounds[0], self.bounds[1]).to(self.dtype).double()
        for index, value in fixed.items():
            X[..., index] = value
        return X

    def neighbours(self, home: Tensor) -> Tensor:
        """The next values `[k, *trials, d]` of inputs that go in steps. Any reach has them."""
        return home[None][:0]

    def same_as(self, X: Tensor, distances: Tensor, unread: Tensor) -> Tensor:
        """Whether told points `X [q, d]` may be `unread [n, d]` ones, at `distances [q, n]`."""
        return distances <= _SAME_SETTING

    def spread_out(self, number: int, seed: int, trials: torch.Size) -> Tensor:
        """The point `[*trials, d]` of that number in a sequence that fills the unit cube."""
        with torch.device("cpu"):
            engines = (SobolEngine(self.dim, True, seed + i) for i in range(trials.numel()))
            units = [each.fast_forward(number).draw(dtype=torch.float64) for each in engines]
        return torch.cat(units).view(*trials, -1).to(self.bounds)

    def maximise(self, rank: Rank, known: Tensor, region: Region, seed: int, draw: int) -> Tensor:
        """The best `[*trials, d]` among random points, the `known` ones, and shrinking clouds."""
        sizes = _CLOUD_SIZES[: 2 if self.dim <= _FEW_INPUTS else None]
        trials = known.shape[1:-1]
        count = _RANDOM_POINTS + len(sizes) * _CLOUD_POINTS
        normals = _normals(count, trials, self.dim + 1, seed, draw).to(known)
        X = self._first_points(normals[:_RANDOM_POINTS], known, region)
        values, faults = _ranked(rank, X, region)
        spans = region.high - region.low
        clouds = normals[_RANDOM_POINTS:, ..., 1:].split(_CLOUD_POINTS)
        for (size, reaches), cloud in zip(sizes, clouds, strict=True):
            leaders = _leading(values, faults).argsort(dim=0, descending=True, stable=True)
            leaders = leaders[:_CLOUD_CENTRES]
            centres = X.gather(0, leaders[..., None].expand(*leaders.shape, self.dim))
            deviation: Any = size
            if region.radius is not None:
                deviation = (reaches * region.radius).nan_to_num(posinf=size)
            steps = cloud[: len(cloud) // len(centres) * len(centres)].view(-1, *centres.shape)
            near = region.pulled_in(centres.addcmul(steps, deviation * spans).flatten(0, 1))
            if len(near := self.admitted(near, region.fixed)):
                more = near, *_ranked(rank, near, region)
                X, values, faults = map(torch.cat, zip((X, values, faults), more, strict=True))
        return best_of(X, values, faults)

    def _first_points(self, normals: Tensor, known: Tensor, region: Region) -> Tensor:
        uniform = torch.special.ndtr(normals)
        X = region.low.lerp(region.high, (1 + 2 * _OVERHANG) * uniform[..., 1:] - _OVERHANG)
        if region.home is None or region.radius is None:
            return self.admitted(region.pulled_in(torch.cat([known, X])), region.fixed)
        steps = normals[..., 1:] * (0.2 + 1.1 * uniform[..., :1]) * self.widths
        X = (region.home + region.radius * steps).where(region.radius.isfinite(), X)
        X = torch.cat([region.pulled_in(torch.cat([known, X])), self.neighbours(region.home)])
        return self.admitted(X, region.fixed)

    def _extent(self) -> dict[str, Tensor]:
        return {"bounds": self.bounds}

    def _region(self, fixed: Fixed) -> Region:
        free = self._movable.clone()
        for index in fixed:
            free[index] = False
        scale = free / self.widths / free.sum().clamp_min(1).to(self.widths).sqrt()
        return Region(fixed, scale, self.bounds[0], self.bounds[1])


class Choices(Box):
    """The rows of `choices [n, d]`."""

    def __init__(self, choices: Any, device: Device = None) -> None:
        points = real_tensor("choices", choices).to(device)
        if points.ndim != 2 or not points.numel() or not points.isfinite().all():
            raise ValueError(
                f"choices must be finite and n × d, one point in each row, "
                f"got shape {list(points.shape)}"
            )
        check_integer("the number of choices", len(points), 1, MAX_CHOICES)
        points = check_range("choices", points.to(_dtype_of(choices)), _dtype_of(choices))
        super().__init__(torch.stack(points.aminmax(dim=0)))
        self.points = points.to(torch.float64, copy=True)

    def check_fixed(self, fixed_features: Any) -> Fixed:
        fixed = super().check_fixed(fixed_features)
        if not len(self._matching(fixed)):
            raise ValueError(f"no row of choices has the fixed_features {fixed_features!r}")
        return fixed

    def safe_point(self, safe_action: Tensor) -> Tensor:
        given = {i: x for i, x in enumerate(safe_action.tolist()) if not math.isnan(x)}
        safe_action = safe_action.to(self.points)
        if len(matching := self._matching(given)):
            safe_action = safe_action.where(safe_action.isnan(), matching[0])
        made_safe = self.points.where(safe_action.isnan(), safe_action)
        both = torch.cat([self.points, made_safe])
        if len(both.unique(dim=0)) > len(self.points.unique(dim=0)):
            raise ValueError(
                "safe_action must be one of the choices, whichever choice's values stand in for "
                f"a NaN in it, got {safe_action.tolist()}"
            )
        return safe_action

    def same_as(self, X: Tensor, distances: Tensor, unread: Tensor) -> Tensor:
        """A told point stands for its nearest choice, and for no other."""
        exact = (X[..., None, :] == unread[..., None, :, :]).all(-1)
        near = super().same_as(X, distances, unread)
        if not may_hold(near.any(-1) & ~exact.any(-1)):
            return exact
        units = (self.points - self.bounds[0]) / self.widths
        rows = [
            torch.cdist((part - self.bounds[0]) / self.widths, units, p=1).argmin(-1)
            for part in X.split(max(1, MAX_CHOICES // len(units)), -2)
        ]
        nearest = self.points[torch.cat(rows, -1)]
        return near & (nearest[..., None, :] == unread[..., None, :, :]).all(-1)

    def maximise(self, rank: Rank, known: Tensor, region: Region, seed: int, draw: int) -> Tensor:
        points = self._matching(region.fixed)
        X = points.view(-1, *[1] * (known.ndim - 2), self.dim).expand(-1, *known.shape[1:])
        values, faults = _ranked(rank, X, region)
        if region.home is not None and region.radius is not None:
            distances = region.distance(X, region.home)
            within = distances <= region.radius[..., 0].maximum(distances.amin(0))
            faults = faults + OUT_OF_REACH * ~(within | _next_to(X, region.home, distances))
        return best_of(X, values, faults)

    def _extent(self) -> dict[str, Tensor]:
        return {"choices": self.points}

    def _matching(self, fixed: Fixed) -> Tensor:
        points = self.points
        for index, value in fixed.items():
            if not len(points):
                break
            misses = (points[:, index] - value).abs()
            nearest = misses == misses.min()
            gap = misses.masked_fill(nearest, torch.inf).min()
            allowed = (_SAME_CHOICE * self.widths[index]).minimum(_SHARE_OF_GAP * gap)
            rounding = _SAME_CHOICE / 8 * abs(value)
            points = points[(misses <= allowed) | (nearest & (misses <= rounding))]
        return points


def best_of(X: Tensor, values: Tensor, faults: Tensor) -> Tensor:
    """`[*trials, d]`. Where no value is finite, it is still one with the least fault."""
    return X.take_along_dim(_leading(values, faults).argmax(0, keepdim=True)[..., None], 0)[0]


def _normals(count: int, trials: torch.Size, width: int, seed: int, draw: int) -> Tensor:
    """`[count, *trials, width]`, trial i's by `seed + i`. In float32 they cost a fifth as much."""
    numbers = torch.empty(*trials, count, width, dtype=torch.float32, device="cpu")
    generator = torch.Generator()
    for trial, rows in enumerate(numbers.view(-1, count, width)):
        rows.normal_(generator=generator.manual_seed(zlib.crc32(b"%d %d" % (seed + trial, draw))))
    return numbers.movedim(-2, 0)


def _leading(values: Tensor, faults: Tensor) -> Tensor:
    return values.nan_to_num(-1e300).masked_fill_(faults > faults.amin(0), -torch.inf)


def _ranked(rank: Rank, X: Tensor, region: Region) -> tuple[Tensor, Tensor]:
    size = max(_RANDOM_POINTS, _POINTS_AT_ONCE // X.shape[1:-1].numel())
    if len(X) <= size:
        values, faults = rank(X)
    else:
        values, faults = map(torch.cat, zip(*map(rank, X.split(size)), strict=True))
    return values, faults + TOO_FAR * region.oversteps(X) if region.is_step else faults


def _next_to(X: Tensor, home: Tensor, distances: Tensor) -> Tensor:
    """`[n, *trials]`: on each side of `home` along each input, the nearest of the choices."""
    sides = torch.cat([home < X, home > X], -1)
    apart = distances[..., None].where(sides, torch.inf)
    return (sides & (apart <= apart.amin(0) * (1 + 1e-9))).any(-1)


def _dtype_of(given: Any) -> torch.dtype:
    is_single = isinstance(given, Tensor) and given.dtype == torch.float32
    return torch.float32 if is_single else torch.float64
