"""Algorithm 1's settings, of which each link of a batch may have its own."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from torch import Tensor

from botbeam._core.checks import check_number

Column = TypeVar("Column")
#: One number, or one for each link.
ByLink = float | Sequence[float] | Tensor
#: The noise that breaks ties, as a share of B + G.
TIE_SHARE = 1e-10


class LinkSettings(NamedTuple, Generic[Column]):
    """Those that a slot reads."""

    reward_bound: Column
    constraint_bound: Column
    #: 0 where the GP scales the outcomes.
    scale: Column
    dual_step: Column
    dual_bound: Column


SETTING = LinkSettings(*range(len(LinkSettings._fields)))


def by_link(
    name: str,
    value: Any,
    batch_size: int | None,
    check: Callable[..., Any] = check_number,
    **limits: float,
) -> Any:
    """One checked number, or a tuple with one for each link."""
    value = value.tolist() if isinstance(value, Tensor | np.ndarray) else value
    if not isinstance(value, list | tuple | range):
        return check(name, value, **limits)
    if len(value) == 1 and batch_size is None:
        return check(name, value[0], **limits)
    if len(value) != batch_size:
        raise ValueError(
            f"{name} must be one number or, with a batch_size, one for each link; "
            f"got {len(value)} for batch_size={batch_size}"
        )
    return tuple(check(name, each, **limits) for each in value)


def derived(formula: Callable[..., Any], *settings: Any) -> Any:
    """`formula` of each link's settings: one value if all share them, and otherwise a tuple."""
    lengths = [len(setting) for setting in settings if isinstance(setting, tuple)]
    if not lengths:
        return formula(*settings)
    columns = (each if isinstance(each, tuple) else (each,) * lengths[0] for each in settings)
    return tuple(map(formula, *columns))
