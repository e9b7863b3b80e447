"""Putting other tools' arrays into the order `[slots, users, beams or antennas]`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from botbeam.io.names import role, side

_SIONNA = "user,rx_antenna,tx,antenna"
PRESETS = {
    "sionna-cir": (f"{_SIONNA},path,slot", f"batch,{_SIONNA},path,slot"),
    "sionna-cfr": (f"{_SIONNA},slot,subcarrier", f"batch,{_SIONNA},slot,subcarrier"),
    # With no time axis, DeepMIMO's users are taken as the steps of one user's route.
    "deepmimo": ("slot,rx_antenna,antenna,subcarrier", "user,rx_antenna,antenna,subcarrier,slot"),
}
# What may make up the last axis. Of two names, the second runs fastest.
_LAST_AXES = (("beam",), ("antenna",), ("tx_beam", "rx_beam"), ("elevation", "azimuth"))
BAND = "subcarrier"
_PART = ("part", "complex", "re_im", "reim", "real_imag", "iq")


def arrange(values: Any, axes: str, **pick: int) -> Tensor:
    """An array or tensor as `[slots, users, beams or antennas]`.

    A "path" axis is summed, and a "part" axis holds real and imaginary parts. "tx_beam" and
    "rx_beam" become pairs, and "elevation" and "azimuth" a grid; the second runs fastest. Any
    other axis that is longer than 1 needs an index in `pick`. Sionna and DeepMIMO share botbeam's
    sign, so nothing is conjugated. Sionna's `(real, imaginary)` pair is taken as it comes.

    Args:
        values: What a simulator or a file gave.
        axes: "sionna-cir", "sionna-cfr", "deepmimo", or names such as "user,slot,antenna".
        pick: An index for each further axis, by its name.

    Example:
        >>> arrange(torch.ones(16, 2, 5, 40), "antenna,user,tx,slot", tx=0).shape  # [40, 2, 16]
    """
    if isinstance(values, tuple | list) and values and isinstance(values[0], Tensor):
        values = torch.stack(list(values))
    if not isinstance(values, Tensor):
        values = torch.from_numpy(np.ascontiguousarray(values))
    return reorder(values, axis_names(axes, values.shape, values.is_complex()), pick)


def axis_names(axes: str, shape: tuple[int, ...], is_complex: bool) -> list[str]:
    """One name for each axis, in the spellings that `reorder` knows."""
    layouts = [_spelled(layout) for layout in PRESETS.get(axes, (axes,))]
    is_channel = axes in PRESETS or ("antenna" in layouts[0] and len(shape) > len(layouts[0]))
    if is_channel and not is_complex and shape:
        halves = [["part", *layout] for layout in layouts if shape[0] == 2]
        halves += [[*layout, "part"] for layout in layouts if shape[-1] == 2]
        halves = [layout for layout in halves if len(layout) == len(shape)]
        if halves[1:]:
            raise ValueError(
                "the real and imaginary parts could be on the first axis or on the last; pass "
                + " or ".join(f"--axes {','.join(layout)}" for layout in halves)
            )
        layouts = halves or layouts
    names = next((layout for layout in layouts if len(layout) == len(shape)), None)
    if names is None:
        raise ValueError(
            f"--axes {axes} is {' or '.join(map(','.join, layouts))}, "
            f"but the shape is {list(shape)}"
        )
    if len(set(names)) < len(names) or "slot" not in names or not last_axes(names):
        raise ValueError(
            "--axes must name slot, and either beam, antenna, or tx_beam and rx_beam, once each, "
            f"or be one of {', '.join(PRESETS)}; got {axes}"
        )
    return names


def last_axes(names: list[str]) -> tuple[str, ...]:
    """Those of the names that make up the beams or antennas."""
    found = [last for last in _LAST_AXES if set(last) <= set(names)]
    return found[0] if found and not {"beam", "antenna"} <= set(names) else ()


def reorder(
    tensor: Tensor, names: list[str], pick: Mapping[str, int], keeps_band: bool = False
) -> Tensor:
    """With `keeps_band`, the subcarriers are one more axis, the last."""
    wanted = ("slot", "user", *last_axes(names), *[BAND] * keeps_band)
    kept = [name for name in wanted if name in names]
    if unknown := set(pick) - (set(names) - {*kept, "path"}):
        raise ValueError(
            f"--pick names {', '.join(sorted(unknown))}, which is no spare axis of "
            f"{','.join(names)}"
        )
    for axis, name in reversed(list(enumerate(names))):
        length = tensor.shape[axis]
        if name == "path":
            tensor = tensor.sum(axis)
        elif name in _PART and name not in pick and length == 2 and not tensor.is_complex():
            tensor = tensor.select(axis, 0) + 1j * tensor.select(axis, 1)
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
    tensor = tensor if "user" in kept else tensor[:, None]
    return tensor.flatten(2, -1 - keeps_band)


def _spelled(layout: str) -> list[str]:
    """Other words stand for an axis only where the usual word is missing."""
    names = [name.strip().rstrip("s") for name in layout.split(",")]
    if "slot" not in names:
        names = ["slot" if role(name) in ("slot", "time") else name for name in names]
    if not last_axes(names):
        ends = [name for name in names if side(name) and role(name) in ("beam", None)]
        ends = [name for name in ends if role(name)] if len(ends) > 2 else ends
        for name in names:
            if name in ends and len(ends) == 2:
                names[names.index(name)] = f"{side(name)}_beam"
            elif role(name) == "beam" and len(ends) < 2:
                names[names.index(name)] = "beam"
    return names
