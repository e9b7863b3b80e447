"""A GP's named hyperparameters as one tensor, and their priors."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import resources
from typing import Any, NamedTuple, Self, TypeVar

import torch
from torch import Tensor
from torch.nn import Module, Parameter

PRIORS_FILE = "drift-priors.json"
#: For each kind of output, the mean and the deviation of each logarithm, by `short_name`.
Priors = dict[str, dict[str, tuple[float, float]]]
AnyModule = TypeVar("AnyModule", bound=Module)

_COPIES = "covar_module.space.copies."
_VARIANCES = ("still", "smooth", "rough", "cyclic", "round", "noise")
# A user's kernel may stray about this far from the raw values that it came with.
_USERS_DEVIATION = 1.5


class Prior(NamedTuple):
    """Normal, and laid out as the hyperparameters are."""

    mean: Tensor
    deviation: Tensor


class Layout(NamedTuple):
    """Where each learnt hyperparameter lies in `[*trials, outputs, 1, count]`.

    Ours come first, and then those of each output's copy of a user's kernel.
    """

    batch_shape: torch.Size
    #: Their widths, by name.
    own: dict[str, int]
    #: Their shapes, by their names within one copy.
    users: dict[str, torch.Size]

    @classmethod
    def of(cls, gp: Module, batch_shape: torch.Size) -> Self:
        named = dict(gp.named_parameters())
        first = f"{_COPIES}0."
        return cls(
            batch_shape,
            {name: x.shape[-1] for name, x in named.items() if not name.startswith(_COPIES)},
            {
                name.removeprefix(first): x.shape
                for name, x in named.items()
                if name.startswith(first) and x.requires_grad
            },
        )

    def names(self) -> list[str]:
        copies = range(self.batch_shape.numel() if self.users else 0)
        return [*self.own, *(f"{_COPIES}{copy}.{name}" for copy in copies for name in self.users)]

    def joined(self, parts: Sequence[Tensor]) -> Tensor:
        """For tensors in the order of `names`."""
        own = list(parts[: len(self.own)])
        if self.users:
            theirs = torch.cat([part.flatten() for part in parts[len(own) :]])
            own.append(theirs.view(*self.batch_shape, 1, -1))
        return torch.cat(own, -1).detach()

    def split(self, values: Tensor) -> dict[str, Tensor]:
        """Views, by name."""
        sizes = [shape.numel() for shape in self.users.values()]
        *parts, theirs = values.split([*self.own.values(), sum(sizes)], -1)
        for copy in theirs.flatten(0, -2) if sizes else ():
            parts += map(Tensor.view, copy.split(sizes), self.users.values())
        return dict(zip(self.names(), parts, strict=True))

    def variances(self, like: Tensor) -> Tensor:
        """`[count]`: 1 for those that are variances, and so follow an output's unit."""
        own = [name.endswith(_VARIANCES) for name, width in self.own.items() for _ in range(width)]
        return like.new_tensor(own + [False] * (like.shape[-1] - len(own)))

    def prior(self, priors: Priors, profile: str, nearby: Tensor, start: Tensor) -> Prior:
        """`nearby [*trials]` picks each trial's priors. A user's kernel has its `start` as mean."""
        names = [short_name(name) for name, width in self.own.items() for _ in range(width)]
        kinds = ["reward"] + ["constraint"] * (self.batch_shape[-1] - 1)
        everywhere, near = (
            start.new_tensor([[[priors[lead + kind][name] for name in names]] for kind in kinds])
            for lead in (profile, "nearby ")
        )
        mean, deviation = near.where(nearby[..., None, None, None, None], everywhere).unbind(-1)
        theirs = start[..., len(names) :]
        return Prior(
            torch.cat([mean, theirs], -1),
            torch.cat([deviation, torch.full_like(theirs, _USERS_DEVIATION)], -1),
        )


def short_name(name: str) -> str:
    """Such as "landscape.still", or "noise"."""
    for part in ("covar_module.", "likelihood.noise_covar.", "log_"):
        name = name.replace(part, "")
    return name


@cache
def shipped_priors() -> Priors:
    return json.loads((resources.files("botbeam") / "data" / PRIORS_FILE).read_text())


def parameter_at(module: Any, name: str) -> Tensor:
    """`Module.get_parameter`, without the checks that make it ten times slower."""
    *owners, last = name.split(".")
    for owner in owners:
        module = module._modules[owner]
    return module._parameters[last]


def copy_with(module: AnyModule, values: Mapping[str, Tensor], prefix: str = "") -> AnyModule:
    """A copy whose parameters are these `values`, by name, or else copies of its own.

    It shares all else, and so takes a twentieth of the time of a deep copy.
    """
    twin = object.__new__(type(module))
    parameters = {
        name: Parameter(values[key] if (key := prefix + name) in values else old.clone(), False)
        for name, old in module._parameters.items()
        if old is not None
    }
    # GPyTorch also lists constraints and priors elsewhere, so they must stay the same objects.
    children = {
        name: copy_with(child, values, f"{prefix}{name}.")
        if child is not None and (child._parameters or child._modules)
        else child
        for name, child in module._modules.items()
    }
    vars(twin).update(
        vars(module),
        _parameters=module._parameters | parameters,
        _modules=children,
        _buffers=dict(module._buffers),
    )
    return twin
