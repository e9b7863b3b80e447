"""Where the optimiser may look, and how it finds the highest value there."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor
from torch.quasirandom import SobolEngine

from botbeam._core.checks import Device, check_integer, check_number, real_tensor
from botbeam._core.random import per_link
from botbeam.models.units import check_bounds, check_range, to_unit_cube

MAX_INPUTS = 1_000
MAX_CHOICES = 1_000_000

#: The values `[b]` of points `[b, d]`.
Value = Callable[[Tensor], Tensor]
#: The inputs that are held, by their numbers.
Fixed = dict[int, float]

_RANDOM_POINTS = 128
# Random points are drawn this far past each bound and put back on it, as many optima lie there.
_OVERHANG = 0.05
# Each cloud of points lies round the best so far, with this deviation in the unit cube.
_CLOUD_SIZES = (0.1, 0.02)
_CLOUD_CENTRES = 4
_CLOUD_POINTS = 64
_POINTS_AT_ONCE = 2_048
# Of an input's range. A grid may hold 0.30000001 where the user writes 0.3.
_SAME_CHOICE = 1e-6


class Box:
    """All points within `bounds [2, d]`. They are float64, and can be written in `dtype`."""

    def __init__(self, bounds: Any, device: Device = None) -> None:
        self.bounds = check_bounds(bounds).to(device)
        self.dtype = _dtype_of(bounds)
        check_range("bounds", self.bounds, self.dtype)
        check_integer("the number of inputs", self.bounds.shape[1], 1, MAX_INPUTS)

    def check_fixed(self, fixed_features: Any) -> Fixed:
        if not isinstance(fixed_features, Mapping | None):
            raise ValueError(
                f"fixed_features must map an input's number to its value, got {fixed_features!r}"
            )
        dim = self.bounds.shape[1]
        fixed = {}
        for key, value in (fixed_features or {}).items():
            index = check_integer("an input in fixed_features", key, -dim, dim - 1) % dim
            number = check_number(f"fixed_features[{key}]", value)
            fixed[index] = float(torch.tensor(number, dtype=self.dtype, device="cpu"))
            low, high = self.bounds[:, index].tolist()
            if not low <= fixed[index] <= high:
                raise ValueError(
                    f"fixed_features[{key}] must lie within its bounds, {low:g} to {high:g}, "
                    f"got {value!r}"
                )
        return fixed

    def safe_point(self, safe_action: Tensor) -> Tensor:
        """`safe_action [d]` as a point of the space, with its NaN."""
        safe_action = safe_action.to(self.dtype).to(self.bounds)
        if ((safe_action < self.bounds[0]) | (safe_action > self.bounds[1])).any():
            raise ValueError(f"safe_action must lie within the bounds, got {safe_action.tolist()}")
        return safe_action

    def admitted(self, X: Tensor, fixed: Fixed) -> Tensor:
        """Points of the space near `X [n, d]`. A subclass may leave some out."""
        X = X.clamp(*self.bounds).to(self.dtype).double()
        for index, value in fixed.items():
            X[:, index] = value
        return X

    def spread_out(self, number: int, taken: Tensor, fixed: Fixed, seed: int) -> Tensor:
        """The point `[1, d]` of that number in a sequence that fills the space."""
        return self.admitted(self._sobol(number, 1, seed), fixed)

    def maximise(self, value: Value, known: Tensor, fixed: Fixed, seed: int, draw: int) -> Tensor:
        """The best `[1, d]` among random points, the `known [n, d]`, and shrinking clouds."""
        dim = self.bounds.shape[1]
        shape = len(_CLOUD_SIZES), _CLOUD_POINTS, dim
        clouds = per_link(torch.randn, shape, seed, 1, "clouds", draw)[0].to(self.bounds)
        X = self._first_points(known, fixed, seed, draw)
        values = _in_parts(value, X)
        turns = torch.arange(_CLOUD_POINTS, device=X.device)
        for size, cloud in zip(_CLOUD_SIZES, clouds, strict=True):
            centres = X[values.topk(min(_CLOUD_CENTRES, len(X))).indices]
            near = centres[turns % len(centres)] + size * self.bounds.diff(dim=0) * cloud
            near = self.admitted(near, fixed)
            X = torch.cat([X, near])
            values = torch.cat([values, _in_parts(value, near)])
        return X[values.argmax(), None]

    def _first_points(self, known: Tensor, fixed: Fixed, seed: int, draw: int) -> Tensor:
        shape = _RANDOM_POINTS, self.bounds.shape[1]
        uniform = per_link(torch.rand, shape, seed, 1, "search", draw)[0].to(self.bounds)
        units = (1 + 2 * _OVERHANG) * uniform - _OVERHANG
        return self.admitted(torch.cat([known, self.bounds[0].lerp(self.bounds[1], units)]), fixed)

    def _sobol(self, first: int, count: int, seed: int) -> Tensor:
        with torch.device("cpu"):
            engine = SobolEngine(self.bounds.shape[1], scramble=True, seed=seed)
            units = engine.fast_forward(first).draw(count, dtype=torch.float64).to(self.bounds)
        return self.bounds[0].lerp(self.bounds[1], units)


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

    def spread_out(self, number: int, taken: Tensor, fixed: Fixed, seed: int) -> Tensor:
        """The nearest choice to the box's point, among those not yet `taken` if there are any."""
        points = self._matching(fixed)
        aim = to_unit_cube(super().spread_out(number, taken, fixed, seed), self.bounds)
        distances = (to_unit_cube(points, self.bounds) - aim).square().mean(1)
        return points[(distances + among(points, taken)).argmin(), None]

    def maximise(self, value: Value, known: Tensor, fixed: Fixed, seed: int, draw: int) -> Tensor:
        points = self._matching(fixed)
        return points[_in_parts(value, points).argmax(), None]

    def _matching(self, fixed: Fixed) -> Tensor:
        if not fixed:
            return self.points
        wanted = self.points.new_tensor(list(fixed.values()))
        width = self.bounds.diff(dim=0)[0, list(fixed)]
        close = (self.points[:, list(fixed)] - wanted).abs() <= _SAME_CHOICE * width
        return self.points[close.all(1)]


def among(X: Tensor, points: Tensor) -> Tensor:
    """Whether each row of `X [n, d]` is one of `points [m, d]`."""
    found = X.new_zeros(len(X), dtype=torch.bool)
    for point in points:
        found |= (point == X).all(1)
    return found


def _in_parts(value: Value, X: Tensor) -> Tensor:
    with torch.no_grad():
        values = [value(part) for part in X.split(_POINTS_AT_ONCE) if len(part)]
    return torch.cat([X.new_empty(0), *values]).nan_to_num(-torch.inf)


def _dtype_of(given: Any) -> torch.dtype:
    is_single = isinstance(given, Tensor) and given.dtype == torch.float32
    return torch.float32 if is_single else torch.float64
