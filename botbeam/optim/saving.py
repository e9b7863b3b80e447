"""Checking a saved optimiser's arrays against those of a new one with the same settings."""

from torch import Tensor

# The arrays that have a row for each reading or point. Those of one group have the same number.
_GROUPS = ("data.rows.", "data.ticks", "unread.", "limits.awaited", "limits.early")
_MAY_HOLD_NAN = ("data.rows.Y", "data.summary", "limits.early", "limits.safe_action")


def checked_state(saved: dict[str, Tensor], blank: dict[str, Tensor]) -> dict[str, Tensor]:
    """The saved arrays that `blank` names, on the devices of its own."""
    lengths: dict[str, int] = {}
    for name, like in blank.items():
        array = saved[name]
        shape = list(like.shape)
        for group in filter(name.startswith, _GROUPS):
            shape[0] = lengths.setdefault(group, len(array))
        if list(array.shape) != shape or array.dtype != like.dtype:
            raise ValueError(f"its {name} does not fit its settings")
        if array.isinf().any() or (array.isnan().any() and name not in _MAY_HOLD_NAN):
            raise ValueError(f"its {name} is not finite")
    return {name: saved[name].to(like.device) for name, like in blank.items()}


def prefixed(prefix: str, state: dict[str, Tensor]) -> dict[str, Tensor]:
    return {f"{prefix}.{name}": array for name, array in state.items()}


def part(prefix: str, state: dict[str, Tensor]) -> dict[str, Tensor]:
    start = f"{prefix}."
    return {name.removeprefix(start): x for name, x in state.items() if name.startswith(start)}
