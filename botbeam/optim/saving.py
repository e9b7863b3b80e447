"""Checking a saved optimiser's arrays against those of a new one with the same settings."""

from gpytorch.kernels import Kernel
from torch import Tensor

# The arrays that have a row for each reading or point. Those of one group have the same number.
_GROUPS = ("data.rows.", "data.ticks", "ledger.", "attempts.")
_MAY_HOLD_NAN = (
    *("data.rows.Y", "data.rows.raw", "data.summary", "data.floor"),
    *("limits.safe_action", "ledger.X", "ground."),
)
# One that a file lacks starts at its prior, so a new part of the kernel needs no migration.
_LEARNT = ("data.hyperparameters.", "data.prior_means.", "data.momentum.", "data.squares.")


def checked_state(saved: dict[str, Tensor], blank: dict[str, Tensor]) -> dict[str, Tensor]:
    """The saved arrays that `blank` names, on the devices of its own."""
    lengths: dict[str, int] = {}
    state = {}
    for name, like in blank.items():
        if name not in saved and name.startswith(_LEARNT):
            continue
        array = saved[name]
        shape = list(like.shape)
        for group in filter(name.startswith, _GROUPS if array.ndim == like.ndim else ()):
            axis = shape.index(0)
            shape[axis] = lengths.setdefault(group, array.shape[axis])
        if list(array.shape) != shape or array.dtype != like.dtype:
            raise ValueError(f"its {name} does not fit its settings")
        if array.isinf().any() or (array.isnan().any() and not name.startswith(_MAY_HOLD_NAN)):
            raise ValueError(f"its {name} is not finite")
        state[name] = array.clone().to(like.device)
    return state


def described(kernel: Kernel | None) -> str | None:
    """Enough of a user's kernel to tell it from another: its parts, and their parameters."""
    if not isinstance(kernel, Kernel):
        return None if kernel is None else repr(kernel)
    parts = []
    for part in kernel.modules():
        if isinstance(part, Kernel):
            terms = [f"{name}{list(x.shape)}" for name, x in part.named_parameters(recurse=False)]
            if part.active_dims is not None:
                terms.append(f"active_dims={part.active_dims.tolist()}")
            parts.append(f"{type(part).__name__}({', '.join(terms)})")
    return ", ".join(parts)


def check_same_kernel(source: str, saved: str | None, kernel: Kernel | None) -> None:
    if saved != described(kernel):
        fix = f"pass kernel= with the same parts, {saved}" if saved else "leave out kernel"
        raise ValueError(f"{source} was saved with another kernel; {fix}")


def prefixed(prefix: str, state: dict[str, Tensor]) -> dict[str, Tensor]:
    return {f"{prefix}.{name}": array for name, array in state.items()}


def part(prefix: str, state: dict[str, Tensor]) -> dict[str, Tensor]:
    start = f"{prefix}."
    return {name.removeprefix(start): x for name, x in state.items() if name.startswith(start)}
