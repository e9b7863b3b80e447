"""Objects that can be made inside `torch.inference_mode()` and used after it."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def outside_inference(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Makes `function` create ordinary tensors, which can be changed in either mode."""

    @functools.wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if not torch.is_inference_mode_enabled():
            return function(*args, **kwargs)
        with torch.inference_mode(False), torch.no_grad():
            return function(*args, **kwargs)

    return wrapper


class OutlivesInference:
    """Its subclasses hold ordinary tensors, in whichever mode they are built, loaded or copied."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in ("__init__", "_bind", "_restore"):
            if name in vars(cls):
                setattr(cls, name, outside_inference(vars(cls)[name]))

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        if torch.is_inference_mode_enabled():
            _make_ordinary(self, set())


@outside_inference
def _make_ordinary(holder: object, seen: set[int]) -> None:
    """Replace the inference tensors of `holder`, and of this package's objects inside it."""
    seen.add(id(holder))
    attributes = getattr(holder, "__dict__", {})
    for name, value in attributes.items():
        if isinstance(value, Tensor) and value.is_inference():
            attributes[name] = value.clone()
        elif type(value).__module__.startswith("botbeam.") and id(value) not in seen:
            _make_ordinary(value, seen)
