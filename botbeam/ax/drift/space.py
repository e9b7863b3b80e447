"""An Ax search space as the optimiser's space."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from ax.core.parameter import DerivedParameter, FixedParameter
from ax.core.search_space import SearchSpace
from ax.core.types import TParameterization
from ax.exceptions.core import UnsupportedError
from scipy.optimize import Bounds, LinearConstraint, milp
from torch import Tensor

from botbeam.ax.drift.axes import ROUNDING, Axis, axis_of
from botbeam.optim.spaces import Box, Fixed, Region

# Well within the 1e-8 by which Ax lets a parameter constraint be missed.
_SLACK = 1e-9


class ParameterSpace(Box):
    """The parameters' inputs side by side, in the order of their names.

    Args:
        safe_action: By name. A parameter that it leaves out keeps the candidate's value.
        max_step: By name, in the parameters' own units.
    """

    def __init__(
        self,
        space: SearchSpace,
        safe_action: Mapping[str, Any] | None,
        max_step: Mapping[str, float] | None,
    ) -> None:
        if space.is_hierarchical:
            raise UnsupportedError("no parameter may depend on another's value; flatten the space")
        self._by_name = space.parameters
        self._constants: TParameterization = {}
        self._axes: dict[str, Axis] = {}
        for name, parameter in sorted(space.parameters.items()):
            if isinstance(parameter, FixedParameter):
                self._constants[name] = parameter.value
            elif parameter.is_disabled:
                self._constants[name] = parameter.default_value
            elif not isinstance(parameter, DerivedParameter):
                self._axes[name] = axis_of(parameter)
        if not self._axes:
            raise UnsupportedError("there is nothing to choose; add a range or a choice parameter")
        super().__init__(torch.cat([axis.bounds() for axis in self._axes.values()], 1))
        widths = [axis.width for axis in self._axes.values()]
        self._columns = dict(
            zip(self._axes, torch.arange(sum(widths), device="cpu").split(widths), strict=True)
        )
        self._read_constraints(space)
        self._read_steps(max_step or {})
        self._safe_values = dict(safe_action or {})
        self.safe = self.bounds.new_full((sum(widths),), torch.nan)
        for index, value in self.held("safe_action", self._safe_values).items():
            self.safe[index] = value
        self._anchors: dict[tuple[tuple[int, float], ...], Tensor] = {}

    def layout(self) -> list[Any]:
        return [axis.layout() for axis in self._axes.values()]

    def encoded(self, points: Sequence[Mapping[str, Any]]) -> Tensor:
        """`[n, d]`. A row is not finite if its parameters have no place in this space."""
        columns = [
            axis.encoded([point.get(name, axis.parameter.backfill_value) for point in points])
            for name, axis in self._axes.items()
        ]
        return torch.cat(columns, 1)

    def decode(self, x: Tensor, fixed: Mapping[str, Any]) -> TParameterization:
        """The parameters of `x [d]`. Safe and fixed values come back to the last digit."""
        values = dict(self._constants)
        for name, axis in self._axes.items():
            inputs = x[self._columns[name]]
            values[name] = axis.decode(inputs)
            for given in (fixed, self._safe_values):
                if name in given and axis.encode(given[name]).equal(inputs):
                    values[name] = axis.written(given[name])
        return {
            name: parameter.compute(values)
            if isinstance(parameter, DerivedParameter)
            else values[name]
            for name, parameter in self._by_name.items()
        }

    def held(self, what: str, values: Mapping[str, Any]) -> Fixed:
        """The inputs that these parameters' values set."""
        fixed: Fixed = {}
        for name, value in values.items():
            if name in self._constants and value == self._constants[name]:
                continue
            if name not in self._axes:
                raise ValueError(f"{what} may name only {', '.join(self._axes)}, got {name!r}")
            axis = self._axes[name]
            inputs = axis.encode(value)
            low, high = axis.bounds()
            inside = ((low <= inputs) & (inputs <= high)).all()
            if not inside or not axis.snapped(inputs[None])[0].allclose(inputs, 1e-12, 0):
                raise ValueError(f"{what} must lie within {axis.parameter}, got {value!r}")
            fixed |= zip(self._columns[name].tolist(), inputs.tolist(), strict=True)
        return fixed

    def admitted(self, X: Tensor, fixed: Fixed) -> Tensor:
        """A point that breaks a parameter constraint is pulled toward one that keeps them all."""
        X = super().admitted(X, fixed)
        if len(self._limits):
            anchor = self._anchor(fixed)
            X = torch.cat(
                [X.where(self._keeps(X)[:, None], self._pulled(X, anchor, fixed)), anchor]
            )
        X = super().admitted(self._snapped(X), fixed)
        return X[self._keeps(X) & self._keeps(X.where(self.safe.isnan(), self.safe))]

    def holds(self, X: Tensor) -> Tensor:
        """`[n]`: which of `X [n, d]` it could ask for."""
        inside = self._snapped(X.nan_to_num().clamp(*self.bounds))
        return ((inside - X).abs() <= ROUNDING * self.widths).all(1) & self._keeps(X)

    def neighbours(self, home: Tensor) -> Tensor:
        points = []
        for name, axis in self._axes.items():
            values = axis.neighbours(home[self._columns[name]])
            points.append(home.repeat(len(values), 1).index_copy(1, self._columns[name], values))
        return torch.cat(points)

    def one_step_from(self, start: Tensor) -> tuple[Tensor, Tensor]:
        edges = torch.stack([start - self.widths, start + self.widths])
        for name, step in self._steps.items():
            axis = self._axes[name]
            columns = self._columns[name]
            # Rounding must neither bar a whole step, nor lengthen any other.
            step *= 1 + (ROUNDING if axis.is_discrete() else -ROUNDING)
            edges[..., columns] = axis.one_step_from(start[..., columns], step)
        return edges[0], edges[1]

    def _read_steps(self, max_step: Mapping[str, float]) -> None:
        self._steps = {name: step for name, step in max_step.items() if name not in self._constants}
        for name in self._steps:
            if name not in self._axes:
                raise ValueError(f"max_step may name only {', '.join(self._axes)}, got {name!r}")
            if not getattr(self._axes[name].parameter, "is_ordered", True):
                raise ValueError(f"max_step cannot hold {name!r}, whose values have no order")
        if self._steps:
            # They differ along a log scale, so `one_step_from` has their lengths.
            self.set_max_step(torch.inf)

    def _snapped(self, X: Tensor) -> Tensor:
        parts = [axis.snapped(X[:, self._columns[name]]) for name, axis in self._axes.items()]
        return torch.cat(parts, 1)

    def _first_points(self, normals: Tensor, known: Tensor, region: Region) -> Tensor:
        return self._some(super()._first_points(normals, known, region))

    def _some(self, X: Tensor) -> Tensor:
        if not len(X):
            raise UnsupportedError(
                "no point was found that keeps the parameter constraints, with the fixed "
                "parameters and also with the safe_action's values in it; loosen them"
            )
        return X

    def _read_constraints(self, space: SearchSpace) -> None:
        """As `weights·x ≤ limits`. Ax constrains only parameters on a linear scale."""
        constraints = space.parameter_constraints
        self._weights = self.bounds.new_zeros(len(constraints), self.bounds.shape[1])
        self._limits = self.bounds.new_tensor([constraint.bound for constraint in constraints])
        self._equal = torch.tensor(
            [each.is_equality for each in constraints], dtype=torch.bool, device="cpu"
        )
        for row, constraint in enumerate(constraints):
            for name, weight in constraint.constraint_dict.items():
                if name in self._constants:
                    self._limits[row] -= weight * float(self._constants[name])  # type: ignore[arg-type]
                elif name in self._axes and self._axes[name].scale == "linear":
                    self._weights[row, self._columns[name]] = float(weight)
                else:
                    raise UnsupportedError(f"{constraint} may hold only linear-scale parameters")

    def _keeps(self, X: Tensor) -> Tensor:
        excess = X @ self._weights.T - self._limits
        return (excess.abs().where(self._equal, excess) <= _SLACK).all(1)

    def _pulled(self, X: Tensor, anchor: Tensor, fixed: Fixed) -> Tensor:
        """Onto the equalities, and then along the line to the anchor until all else holds."""
        movable = (self._weights != 0).any(0)
        movable[list(fixed)] = False
        steps = (X - anchor) * movable
        level = self._weights[self._equal] * movable
        steps = steps - steps @ level.T @ torch.linalg.pinv(level).T
        sides = torch.eye(X.shape[1], device="cpu").to(X)
        weights = torch.cat([self._weights[~self._equal], -sides, sides])
        limits = torch.cat([self._limits[~self._equal], -self.bounds[0], self.bounds[1]])
        room = (limits - anchor @ weights.T).clamp_min(0)
        rises = steps @ weights.T
        share = (room / rises).where(rises > room, 1.0).amin(1, keepdim=True)
        return (anchor + share * steps).where(movable, X)

    def _anchor(self, fixed: Fixed) -> Tensor:
        """A point `[1, d]` as deep within the constraints and the bounds as can be."""
        key = tuple(fixed.items())
        if key not in self._anchors:
            low, high = super().admitted(self.bounds, fixed).numpy()
            free = np.diag(high > low).astype(float)
            weights = np.vstack([self._weights.numpy(), -free, free])
            limits = np.r_[self._limits.numpy(), -free @ low, free @ high]
            equal = np.r_[self._equal.numpy(), np.zeros(2 * len(low), dtype=bool)]
            # One more unknown, the depth: how far each side is, as a share of the ranges.
            depth = np.linalg.norm(weights * (high - low), axis=1) * ~equal
            whole = np.zeros(len(low) + 1)
            for name, axis in self._axes.items():
                whole[self._columns[name].numpy()] = axis.is_whole and axis.scale == "linear"
            found = milp(
                np.r_[np.zeros(len(low)), -1],
                integrality=whole,
                bounds=Bounds(np.r_[low, 0], np.r_[high, 1]),
                constraints=LinearConstraint(
                    np.c_[weights, depth], np.where(equal, limits, -np.inf), limits
                ),
            )
            points = self.bounds[:0] if found.x is None else torch.from_numpy(found.x[None, :-1])
            self._anchors[key] = self._some(points)
        return self._anchors[key]
