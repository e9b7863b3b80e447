"""From the ways in which a user names a policy to the function that makes it."""

import importlib
import inspect
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from botbeam.experiments.running.catalogue import POLICIES, PolicyMaker, build
from botbeam.policies import Policy
from botbeam.radio.environment import Environment

PolicyLike = str | type[Policy] | PolicyMaker
Policies = Sequence[PolicyLike] | Mapping[str, PolicyLike]


def policy_makers(policies: Policies) -> dict[str, PolicyMaker]:
    """By name. A class or a function that is only listed goes by its own."""
    if isinstance(policies, Mapping):
        return {name: policy_maker(policy) for name, policy in policies.items()}
    named: dict[str, PolicyLike] = {}
    for policy in policies:
        name = policy if isinstance(policy, str) else getattr(policy, "__name__", None)
        if name is None or named.setdefault(name, policy) != policy:
            raise ValueError(
                f"{policy!r:.60} has no name of its own; pass policies as a dict, by name"
            )
    return policy_makers(named)


def policy_maker(policy: PolicyLike) -> PolicyMaker:
    if isinstance(policy, str):
        return POLICIES.get(policy) or OwnPolicy.named(policy, POLICIES)
    _check_kind(policy, repr(policy))
    return partial(build, policy) if isinstance(policy, type) else policy


@dataclass(frozen=True)
class OwnPolicy:
    """Makes the user's `module:Class`. Each worker imports it afresh, from `folder`.

    Its `source` counts in a fingerprint, so that a changed file is not taken for the same policy.
    """

    name: str
    folder: str
    source: Path | None

    @classmethod
    def named(cls, name: str, built_in: Iterable[str]) -> "OwnPolicy":
        if ":" not in name:
            raise ValueError(
                f"policy must be one of {', '.join(built_in)}, or your own as module:Class, "
                f"got {name!r}"
            )
        folder = os.getcwd()
        file = getattr(inspect.getmodule(_imported(name, folder)), "__file__", None)
        return cls(name, folder, Path(file) if file else None)

    def __call__(self, environment: Environment, seed: int) -> Policy:
        try:
            policy = policy_maker(_imported(self.name, self.folder))(environment, seed)
        except TypeError as error:
            raise ValueError(
                f"{self.name} cannot be made ({error}); a class takes Policy's arguments, and a "
                "function (environment, seed)"
            ) from error
        if not isinstance(policy, Policy):
            raise ValueError(f"{self.name} returned a {type(policy).__name__}, not a Policy")
        return policy


def _imported(name: str, folder: str) -> Any:
    module, _, attribute = name.rpartition(":")
    if module.endswith(".py"):
        folder = str(Path(folder, module).parent)
        module = Path(module).stem
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        found = getattr(importlib.import_module(module), attribute)
    except (AttributeError, ImportError, SyntaxError, TypeError, ValueError) as error:
        raise ValueError(
            f"the policy {name} cannot be imported ({error}); its module must be installed, or "
            "in the working folder"
        ) from error
    _check_kind(found, name)
    return found


def _check_kind(found: Any, name: str) -> None:
    if not callable(found) or (inspect.isclass(found) and not issubclass(found, Policy)):
        raise ValueError(
            f"{name} must be a subclass of botbeam.policies.Policy, or a function "
            "(environment, seed) that returns one"
        )
