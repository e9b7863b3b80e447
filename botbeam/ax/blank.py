"""A policy as it was made, before it had limits or readings."""

import inspect
from typing import Any

from botbeam.ax.link import allowed_beams
from botbeam.policies import BeamTracker, RestartGPUCB
from botbeam.policies.model_policy import ModelPolicy
from botbeam.policies.paper.basis import TabulatedKernel


def blank_copy(policy: ModelPolicy) -> ModelPolicy:
    """From the policy's own settings, since a loaded one has no other record of them."""
    saved = policy._saved_settings()[0]
    if isinstance(policy, RestartGPUCB):
        return _blank_restart_gp_ucb(policy, saved)
    names = set(inspect.signature(type(policy)).parameters) - {"thresholds"}
    settings = {
        name: getattr(policy, name) if hasattr(policy, name) else saved[name] for name in names
    }
    blank = type(policy)(**settings)
    if isinstance(policy, BeamTracker) and isinstance(blank, BeamTracker):
        # Which beams the radio has configured is a fact of the radio, and was not learnt.
        blank.allow(allowed_beams(policy))
    return blank


def _blank_restart_gp_ucb(policy: RestartGPUCB, saved: dict[str, Any]) -> RestartGPUCB:
    reward, constraint = (TabulatedKernel(policy.codebook.points().cpu(), b) for b in policy._basis)
    blank = RestartGPUCB(
        policy.codebook,
        **saved | {"memory": policy.memory},
        reward_kernel=reward,
        constraint_kernel=constraint,
        unit=policy.unit,
        seed=policy.seed,
        device=policy.device,
        dtype=policy.dtype,
    )
    # The settings that made the widths are not kept.
    blank._basis = policy._basis
    blank._widths = policy._widths.clone()
    blank._bind()
    return blank
