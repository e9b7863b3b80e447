"""Making each call on an object atomic, since reports arrive on other threads."""

import _thread
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])


class Lock(_thread.RLock):  # type: ignore[misc]
    """Its holder may take it again. A copy, or a pickle, gets a new one."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Lock, ()


def atomic(method: Method) -> Method:
    """Runs a method under its object's `_lock`, once `_catch_up` has run."""

    @functools.wraps(method)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        with self._lock:
            self._catch_up()
            return method(self, *args, **kwargs)

    return cast(Method, wrapper)
