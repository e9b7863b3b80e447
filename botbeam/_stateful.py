"""State held in preallocated tensors, which a slot updates in place through prepared views."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def without_autograd(method: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`torch.inference_mode`, but free when it is already on.

    Tensors made in this mode are quicker to work on, and can be changed only in it.
    """

    @functools.wraps(method)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if torch.is_inference_mode_enabled():
            return method(*args, **kwargs)
        with torch.inference_mode():
            return method(*args, **kwargs)

    return wrapper


class Stateful:
    """At these sizes a slot's cost is its number of torch calls, views included.

    So `_bind` makes the views and scratch space once. Pickling does not keep views attached to
    their base, so it runs again on a copy.
    """

    #: The attributes that make up the state: tensors, or other `Stateful` objects.
    _state_names: tuple[str, ...] = ()

    def _bind(self) -> None:
        """Prepare views and scratch space for the current state tensors."""

    def _live_state(self) -> dict[str, Tensor]:
        """The live state tensors, by dotted name."""
        state: dict[str, Tensor] = {}
        for name in self._state_names:
            part = getattr(self, name)
            if isinstance(part, Stateful):
                state |= {
                    f"{name.lstrip('_')}.{key}": value for key, value in part._live_state().items()
                }
            else:
                state[name.lstrip("_")] = part
        return state

    def _restore(self, state: dict[str, Tensor]) -> None:
        """Take a copy of what `_live_state` returned, here or on another device."""
        for name in self._state_names:
            part = getattr(self, name)
            if isinstance(part, Stateful):
                part._restore(
                    {key: state[f"{name.lstrip('_')}.{key}"] for key in part._live_state()}
                )
            else:
                setattr(self, name, state[name.lstrip("_")].to(part, copy=True).contiguous())
        self._bind()

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        self.__dict__.update(attributes)
        self._bind()
