"""A device that holds real values, keeps CUDA's rules, and counts what costs time there.

torch has one slot for such a device, and importing this takes it for good. So it runs in a
process of its own.
"""

import sys
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field

import torch
from torch.utils._python_dispatch import TorchDispatchMode

torch.utils.backend_registration._setup_privateuseone_for_python_backend("simulated")
# Backward passes would otherwise run on a thread that has no dispatch mode.
torch.autograd.set_multithreading_enabled(False)
DEVICE = torch.device("simulated", 0)

_COPIES = {"copy_", "_to_copy"}
_INDEXED = {"index", "index_put", "index_put_", "_index_put_impl_"}
_TAKE_HOST_SCALARS = {"fill_", "masked_fill", "masked_fill_", *_INDEXED}
#: Their results, or the shapes of their results, hang on values.
_READ_BACK = {
    *("_local_scalar_dense", "equal", "allclose", "is_nonzero"),
    *("nonzero", "masked_select", "unique_dim", "_unique2", "bincount"),
    *("_linalg_check_errors", "_linalg_eigh", "_linalg_svd"),
}


@dataclass
class Costs:
    """A wait stops the host until the device has caught up. `waited_in` counts them by file."""

    operations: int = 0
    uploads: int = 0
    waited_in: Counter = field(default_factory=Counter)

    @property
    def waits(self):
        return self.waited_in.total()

    @property
    def own_waits(self):
        return sum(count for name, count in self.waited_in.items() if name.startswith("botbeam"))


_open_accounts = []


@contextmanager
def counted():
    _open_accounts.append(Costs())
    try:
        yield _open_accounts[-1]
    finally:
        _open_accounts.pop()


class Remote(torch.Tensor):
    """It holds a CPU tensor, which only this module may touch."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, values):
        layout = {"strides": values.stride(), "storage_offset": values.storage_offset()}
        remote = torch.Tensor._make_wrapper_subclass(
            cls, values.shape, dtype=values.dtype, device=DEVICE, **layout
        )
        remote._held = values
        return remote

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        return _dispatch(operation, args, kwargs or {})

    def __repr__(self):
        return f"{self._held!r} on {DEVICE}"

    def __deepcopy__(self, memo):
        return self.detach().clone().requires_grad_(self.requires_grad)

    def tolist(self):
        return self.cpu().tolist()

    def numpy(self, *, force=False):
        if force:
            return self.cpu().numpy(force=True)
        raise TypeError(f"a tensor on {DEVICE} is no NumPy array")


class Simulation(TorchDispatchMode):
    """The device works only inside this."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        return _dispatch(operation, args, kwargs or {})


def _tensors_in(values):
    """Like `_mapped`, this is several times as fast as torch's own pytrees."""
    for value in values:
        if isinstance(value, torch.Tensor):
            yield value
        elif isinstance(value, list | tuple):
            yield from _tensors_in(value)


def _mapped(function, value):
    if isinstance(value, list | tuple):
        return type(value)([_mapped(function, each) for each in value])
    return function(value)


def _unwrapped(leaf):
    return leaf._held if isinstance(leaf, Remote) else leaf


def _dispatch(operation, args, kwargs):
    tensors = list(_tensors_in((*args, *kwargs.values())))
    remotes = {id(tensor._held): tensor for tensor in tensors if isinstance(tensor, Remote)}
    destination = kwargs.get("device")
    if not remotes and (destination is None or destination.type != DEVICE.type):
        return operation(*args, **kwargs)
    name = operation.overloadpacket.__name__
    if name == "copy_":
        destination = args[0].device
    ends_there = destination is None or destination.type == DEVICE.type
    hosts = [tensor for tensor in tensors if not isinstance(tensor, Remote)]
    _enforce_rules(operation, name, args, kwargs, hosts)
    _charge(operation, name, args, hosts, ends_there)

    args = _mapped(_unwrapped, args)
    kwargs = {key: _mapped(_unwrapped, value) for key, value in kwargs.items()}
    if kwargs.get("device") is not None:
        kwargs["device"] = torch.device("cpu")
    with torch._C._SetExcludeDispatchKeyGuard(torch._C.DispatchKey.Conjugate, False):
        result = operation(*args, **kwargs)
        if name == "_conj":
            result = result.resolve_conj()

    def wrapped(leaf):
        if not (ends_there and isinstance(leaf, torch.Tensor)):
            return leaf
        # An operation in place returns the very tensor that it was given.
        return remotes[id(leaf)] if id(leaf) in remotes else Remote(leaf)

    return _mapped(wrapped, result)


def _enforce_rules(operation, name, args, kwargs, hosts):
    if kwargs.get("generator") is not None:
        raise RuntimeError(f"{name} draws on {DEVICE} with a generator of the CPU")
    if name in _COPIES:
        return
    indices = {id(index) for index in args[1]} if name in _INDEXED else ()
    takes_scalars = torch.Tag.pointwise in operation.tags or name in _TAKE_HOST_SCALARS
    written = kwargs.get("out", args[0]) if operation._schema.is_mutable else None
    for tensor in hosts:
        allowed = id(tensor) in indices or (takes_scalars and tensor.ndim == 0)
        if tensor is written or not allowed:
            raise RuntimeError(f"{name} mixes {DEVICE} with a CPU tensor {list(tensor.shape)}")


def _charge(operation, name, args, hosts, ends_there):
    masked = name == "index" and any(i is not None and i.dtype == torch.bool for i in args[1])
    launches = not (operation.is_view or "empty" in name or name == "_unsafe_view")
    uploads = ends_there and any(tensor.ndim or name == "_to_copy" for tensor in hosts)
    for costs in _open_accounts:
        costs.operations += launches
        costs.uploads += uploads
        if name in _READ_BACK or masked or not ends_there:
            costs.waited_in[_caller()] += 1


def _caller():
    frame = sys._getframe()
    module = __name__
    while module == __name__ or module.partition(".")[0] == "torch":
        frame = frame.f_back
        module = frame.f_globals["__name__"]
    return f"{module}:{frame.f_lineno}"


def _empty_strided(size, stride, dtype=None, **placement):
    return Remote(torch.empty_strided(size, stride, dtype=dtype, device="cpu"))


def _copy_from(source, target, non_blocking=False):
    for costs in _open_accounts:
        costs.uploads += 1
    target._held.copy_(source)
    return target


# `torch.tensor(..., device=)` reaches these two without passing any dispatch mode.
_library = torch.library.Library("aten", "IMPL", "PrivateUse1")
_library.impl("empty_strided", _empty_strided)
_library.impl("_copy_from", _copy_from)
