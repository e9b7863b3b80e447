"""One Ax parameter as inputs of the optimiser."""

import itertools
from collections.abc import Sequence
from typing import Any

import torch
from ax.core.parameter import ChoiceParameter, Parameter, ParameterType, RangeParameter
from ax.exceptions.core import UnsupportedError
from torch import Tensor

#: Ax makes the values of a `step_size` by adding, so that 0.3 is 0.30000000000000004.
ROUNDING = 1e-9
# From values to inputs, and back.
_WARPS: dict[str, tuple[Any, Any]] = {
    "linear": (torch.clone, torch.clone),
    "log": (torch.log, torch.exp),
    "logit": (torch.logit, torch.sigmoid),
}


class Axis:
    """A range. Its one input is the value, or the logarithm or the logit if that is its scale."""

    width = 1

    def __init__(self, parameter: Any) -> None:
        self.parameter = parameter
        self.scale = "log" if parameter.log_scale else "linear"
        if getattr(parameter, "logit_scale", False):
            self.scale = "logit"

    @property
    def is_whole(self) -> bool:
        return self.parameter.parameter_type == ParameterType.INT

    def layout(self) -> list[Any]:
        """All that gives its inputs their meaning, to the digits that Ax's storage keeps."""
        return [self.parameter.name, self.scale, self.bounds().round(decimals=8).tolist()]

    def bounds(self) -> Tensor:
        """`[2, width]`."""
        return torch.stack([self.encode(self.parameter.lower), self.encode(self.parameter.upper)])

    def encode(self, value: Any) -> Tensor:
        """`[width]`, which is not finite if the value has no place on this axis."""
        return self.encoded([value])[0]

    def encoded(self, values: Sequence[Any]) -> Tensor:
        """`[n, width]`."""
        numbers = [value if isinstance(value, int | float) else torch.nan for value in values]
        return self._warped(torch.tensor(numbers, dtype=torch.float64, device="cpu"))[:, None]

    def snapped(self, X: Tensor) -> Tensor:
        """The nearest inputs `[n, width]` that stand for values."""
        digits = 0 if self.is_whole else self.parameter.digits
        return X if digits is None else self._warped(self._unwarped(X).round(decimals=digits))

    def neighbours(self, x: Tensor) -> Tensor:
        """The next values `[k, width]` to `x [width]`, if it goes in steps."""
        digits = 0 if self.is_whole else self.parameter.digits
        if digits is None:
            return x[None][:0]
        return self.one_step_from(x, 10.0**-digits)

    def one_step_from(self, x: Tensor, step: float) -> Tensor:
        """`[2, ..., width]`: the lowest and the highest inputs within `step` of x, as values."""
        values = self._unwarped(x)
        edges = torch.stack([values - step, values + step])
        return self._warped(edges.clamp(*self._unwarped(self.bounds())))

    def is_discrete(self) -> bool:
        return self.is_whole or self.parameter.digits is not None

    def written(self, value: Any) -> Any:
        """As Ax would have a value that a user gave."""
        return self.parameter.cast(value)

    def decode(self, x: Tensor) -> Any:
        value = min(max(float(self._unwarped(x)), self.parameter.lower), self.parameter.upper)
        return round(value) if self.is_whole else self.parameter.cast(value)

    def _warped(self, values: Tensor) -> Tensor:
        return _WARPS[self.scale][0](values)

    def _unwarped(self, X: Tensor) -> Tensor:
        return _WARPS[self.scale][1](X)


class Listed(Axis):
    """A choice. Ordered numbers keep their values, and other ordered ones count their places.
    Three or more with no order have an input each, which is 1 for the one that is chosen."""

    def __init__(self, parameter: ChoiceParameter) -> None:
        super().__init__(parameter)
        numeric = parameter.is_ordered and parameter.is_numeric
        # SQL storage sorts the values, unless their order has a meaning.
        keeps_order = parameter.is_ordered and not numeric and len(parameter.values) > 2
        self.values: list[Any] = list(parameter.values) if keeps_order else sorted(parameter.values)
        places = torch.arange(len(self.values), dtype=torch.float64, device="cpu")
        if numeric:
            self.points = self._warped(places.new_tensor(self.values))[:, None]
        elif parameter.is_ordered or len(self.values) < 3:
            self.points = places[:, None]
        else:
            self.points = (places[:, None] == places).double()
        self.width = self.points.shape[1]

    def layout(self) -> list[Any]:
        names = [round(value, 8) if isinstance(value, float) else value for value in self.values]
        return [*super().layout(), names]

    def bounds(self) -> Tensor:
        return torch.stack(self.points.aminmax(dim=0))

    def encoded(self, values: Sequence[Any]) -> Tensor:
        rows = {value: self.encode(value) for value in set(values)}
        return torch.stack([rows[value] for value in values]) if values else self.points[:0]

    def encode(self, value: Any) -> Tensor:
        """A number is matched up to rounding. If it is none of the values but they have an order,
        it keeps its own place."""
        if value in self.values:
            return self.points[self.values.index(value)]
        if isinstance(value, int | float) and self.parameter.is_numeric:
            nearest = min(self.values, key=lambda each: abs(each - value))
            if abs(nearest - value) <= ROUNDING * max(abs(value), self._least_gap()):
                return self.encode(nearest)
            if self.parameter.is_ordered:
                return super().encoded([value])[0]
        return self.points.new_full((self.width,), torch.nan)

    def neighbours(self, x: Tensor) -> Tensor:
        if self.width > 1:
            return self.points
        ordered = self.points.sort(0).values
        place = int((ordered - x).abs().argmin())
        return ordered[max(place - 1, 0) : place + 2]

    def is_discrete(self) -> bool:
        return True

    def written(self, value: Any) -> Any:
        return self.decode(self.encode(value))

    def snapped(self, X: Tensor) -> Tensor:
        return self.points[self._nearest(X)]

    def decode(self, x: Tensor) -> Any:
        return self.values[int(self._nearest(x[None]))]

    def _least_gap(self) -> float:
        return min((high - low for low, high in itertools.pairwise(self.values)), default=0.0)

    def _nearest(self, X: Tensor) -> Tensor:
        return torch.cdist(X, self.points, p=1).argmin(1)


def axis_of(parameter: Parameter) -> Axis:
    if isinstance(parameter, RangeParameter):
        return Axis(parameter)
    if isinstance(parameter, ChoiceParameter):
        return Listed(parameter)
    raise UnsupportedError(f"parameter {parameter.name!r} must be a range or a choice")
