"""One Ax parameter as inputs of the optimiser."""

from typing import Any

import torch
from ax.core.parameter import ChoiceParameter, Parameter, ParameterType, RangeParameter
from ax.exceptions.core import UnsupportedError
from torch import Tensor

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
        number = value if isinstance(value, int | float) else torch.nan
        return self._warped(torch.tensor([number], dtype=torch.float64, device="cpu"))

    def snapped(self, X: Tensor) -> Tensor:
        """The nearest inputs `[n, width]` that stand for values."""
        digits = 0 if self.is_whole else self.parameter.digits
        return X if digits is None else self._warped(self._unwarped(X).round(decimals=digits))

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

    def encode(self, value: Any) -> Tensor:
        if value in self.values:
            return self.points[self.values.index(value)]
        return self.points.new_full((self.width,), torch.nan)

    def snapped(self, X: Tensor) -> Tensor:
        return self.points[self._nearest(X)]

    def decode(self, x: Tensor) -> Any:
        return self.values[int(self._nearest(x[None]))]

    def _nearest(self, X: Tensor) -> Tensor:
        return (X[:, None] - self.points).abs().sum(-1).argmin(1)


def axis_of(parameter: Parameter) -> Axis:
    if isinstance(parameter, RangeParameter):
        return Axis(parameter)
    if isinstance(parameter, ChoiceParameter):
        return Listed(parameter)
    raise UnsupportedError(f"parameter {parameter.name!r} must be a range or a choice")
