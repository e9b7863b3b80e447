"""Putting other tools' arrays into the order `[slots, users, beams or antennas]`."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

_SIONNA = "user,rx_antenna,tx,antenna"
_PRESETS = {
    "sionna-cir": (f"{_SIONNA},path,slot", f"batch,{_SIONNA},path,slot"),
    "sionna-cfr": (f"{_SIONNA},slot,subcarrier", f"batch,{_SIONNA},slot,subcarrier"),
    # With no time axis, DeepMIMO's users are taken as the steps of one user's route.
    "deepmimo": ("slot,rx_antenna,antenna,subcarrier", "user,rx_antenna,antenna,subcarrier,slot"),
}


def arrange(values: Any, axes: str, **pick: int) -> Tensor:
    """An array or tensor as `[slots, users, beams or antennas]`.

    A "path" axis is summed. Any other axis that is longer than 1 needs an index in `pick`.
    Sionna and DeepMIMO share botbeam's sign, so nothing is conjugated.

    Args:
        axes: "sionna-cir", "sionna-cfr", "deepmimo", or names such as "user,slot,antenna".

    Example:
        >>> a, _ = paths.cir(num_time_steps=800, sampling_frequency=50, out_type="numpy")
        >>> channel = arrange(a, "sionna-cir", rx_antenna=0)
    """
    tensor = (
        values if isinstance(values, Tensor) else torch.from_numpy(np.ascontiguousarray(values))
    )
    layouts = [
        [name.strip().rstrip("s") for name in layout.split(",")]
        for layout in _PRESETS.get(axes, (axes,))
    ]
    names = next((layout for layout in layouts if len(layout) == tensor.ndim), None)
    if names is None:
        raise ValueError(
            f"--axes {axes} is {' or '.join(map(','.join, layouts))}, but the shape is "
            f"{list(tensor.shape)}"
        )
    if (
        len(set(names)) < len(names)
        or "slot" not in names
        or ("beam" in names) == ("antenna" in names)
    ):
        raise ValueError(
            "--axes must name slot, and beam or antenna, once each, or be one of "
            f"{', '.join(_PRESETS)}; got {axes}"
        )
    kept = [name for name in ("slot", "user", "beam", "antenna") if name in names]
    if unknown := set(pick) - (set(names) - {*kept, "path"}):
        raise ValueError(
            f"--pick names {', '.join(sorted(unknown))}, which is no spare axis of "
            f"{','.join(names)}"
        )
    for axis, name in reversed(list(enumerate(names))):
        length = tensor.shape[axis]
        if name == "path":
            tensor = tensor.sum(axis)
        elif name not in kept:
            index = pick.get(name, 0 if length == 1 else -1)
            if not 0 <= index < length:
                raise ValueError(
                    f"the {name} axis has {length} entries; "
                    f"choose one with --pick {name}=0 to {length - 1}"
                )
            tensor = tensor.select(axis, index)
    remaining = [name for name in names if name in kept]
    tensor = tensor.permute([remaining.index(name) for name in kept])
    return tensor if "user" in kept else tensor[:, None]
