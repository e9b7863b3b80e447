"""State held in plain tensors, which can be saved, copied, and moved to a device or dtype."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from botbeam._core.inference import OutlivesInference


def moved(tensor: Tensor, device: torch.device, dtype: torch.dtype) -> Tensor:
    """A contiguous copy on `device`, in the precision of `dtype` unless it holds integers."""
    if tensor.is_complex():
        dtype = dtype.to_complex()
    elif not tensor.is_floating_point():
        dtype = tensor.dtype
    return tensor.to(device, dtype, copy=True).contiguous()


class Stateful(OutlivesInference):
    """A subclass names its tensors, and makes all that hangs on them in `_bind`.

    `_bind` runs again whenever they are replaced: on a copy, a restore or a move.
    """

    #: The attributes that make up the state: tensors, or other `Stateful` objects.
    _state_names: tuple[str, ...] = ()
    #: Those that move with the state but are not saved. They may also be named tuples of tensors.
    _table_names: tuple[str, ...] = ()
    #: Among both kinds, the tensors that are always float64, and those always on the CPU.
    _float64_names: tuple[str, ...] = ()
    _host_names: tuple[str, ...] = ()
    #: What `_bind` makes and a pickle must leave out, such as NumPy views and compiled code.
    _bound_names: tuple[str, ...] = ()

    def _bind(self) -> None:
        """Prepare views, scratch space and compiled code for the current tensors."""

    def _array(self, name: str) -> np.ndarray:
        """The memory of a CPU tensor, for compiled code.

        torch frees a tensor's own memory when it shares the tensor with another process, whoever
        has a view of it. So the tensor is replaced by one that borrows its memory from NumPy.
        """
        arrays = vars(self).setdefault("_arrays", {})
        tensor = getattr(self, name)
        if name not in arrays or arrays[name].ctypes.data != tensor.data_ptr():
            arrays[name] = tensor.numpy().copy()
            setattr(self, name, torch.from_numpy(arrays[name]))
        return arrays[name]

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
        """Take a copy of what `_live_state` returned, here or on another device.

        Compiled code checks no index, so each tensor must have the shape of the one it replaces.
        """
        own = {}
        for name in self._state_names:
            part = getattr(self, name)
            key = name.lstrip("_")
            if isinstance(part, Tensor):
                if state[key].shape != part.shape:
                    raise ValueError(
                        f"{key} has shape {list(state[key].shape)}, not {list(part.shape)}"
                    )
                own[name] = state[key].detach().to(part, copy=True).contiguous()
        for name in self._state_names:
            if name not in own:
                part = getattr(self, name)
                part._restore(
                    {key: state[f"{name.lstrip('_')}.{key}"] for key in part._live_state()}
                )
        for name, tensor in own.items():
            setattr(self, name, tensor)
        self._bind()

    def _move(self, device: torch.device, dtype: torch.dtype, but: object = None) -> None:
        """Move the state and the tables, `but` for one part."""
        for name in (*self._state_names, *self._table_names):
            part = getattr(self, name)
            if part is but or part is None:
                continue
            place = (
                torch.device("cpu") if name in self._host_names else device,
                torch.float64 if name in self._float64_names else dtype,
            )
            if isinstance(part, Stateful):
                part._move(*place)
            elif isinstance(part, Tensor):
                setattr(self, name, moved(part, *place))
            else:
                members = (moved(x, *place) if isinstance(x, Tensor) else x for x in part)
                setattr(self, name, part._make(members))
        self._bind()

    def __getstate__(self) -> dict[str, Any]:
        # Copies, since the pickler of `multiprocessing` moves the tensors that it is given.
        return {
            name: value.clone() if isinstance(value, Tensor) else value
            for name, value in vars(self).items()
            if name not in (*self._bound_names, "_arrays")
        }

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        super().__setstate__(attributes)
        self._bind()
