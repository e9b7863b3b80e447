"""What the node and the adapter ask of a policy, with a budget or without."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from torch import Tensor

import botbeam
from botbeam.ax.beams.problem import Transmission

if TYPE_CHECKING:
    from botbeam.policies.belief_policy import BeliefPolicy


def power_steps(policy: BeliefPolicy) -> tuple[float, ...]:
    """The back-offs in dB of a tracker with a budget. Any other policy has none."""
    budget = policy.own_budget() if isinstance(policy, botbeam.BeamTracker) else None
    return () if budget is None else budget.backoffs_db


def choose(
    policy: BeliefPolicy, running: Sequence[Transmission], avoided: Sequence[int], fixed: int | None
) -> Transmission:
    """The next trial. It changes nothing, so the `running` trials themselves hold their tokens."""
    unread = [sent.beam for sent in running if not sent.silent]
    beam = policy.beam_beside(unread, avoided) if fixed is None else fixed
    if isinstance(policy, botbeam.BeamTracker):
        return Transmission(beam, policy.backoff_for(beam, len(unread)))
    return Transmission(beam)


def tell(policy: BeliefPolicy, arms: Sequence[Transmission], levels: Tensor) -> None:
    """One slot, with `levels [arms, users]` as they were measured."""
    beams, backoffs_db = map(list, zip(*arms, strict=True))
    if isinstance(policy, botbeam.DriftGPUCB):
        policy.will_send(beams)
    if not isinstance(policy, botbeam.BeamTracker):
        policy.tell(beams, levels[:, 0], levels[:, 1:])
    elif all(sent.silent for sent in arms):
        policy.skip()
    else:
        # Without a back-off, a list of beams would be taken for pilots.
        policy.tell(beams, levels[:, 0], levels[:, 1:], backoff_db=backoffs_db)


def tell_failure(policy: BeliefPolicy, arms: Sequence[Transmission]) -> None:
    """The tracker backs off from beams that give no reading. A late reading ends no slot."""
    beams = [sent.beam for sent in arms if not sent.silent]
    if beams and isinstance(policy, botbeam.BeamTracker):
        policy.tell(beams, None, None, age=1, backoff_db=0.0)
