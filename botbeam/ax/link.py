"""What the node and the adapter ask of a policy, with a budget or without."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from botbeam.ax.problem import Transmission
from botbeam.policies import BeamTracker
from botbeam.policies.model_policy import ModelPolicy
from botbeam.policies.tracker_acquisition import scores
from botbeam.tracking.layout import PICK, SILENT, STAND


def power_steps(policy: ModelPolicy) -> tuple[float, ...]:
    """The back-offs in dB of a tracker with a budget. Any other policy has none."""
    if isinstance(policy, BeamTracker) and policy._terms.budget is not None:
        return policy._terms.backoffs_db
    return ()


def allowed_beams(tracker: BeamTracker) -> list[int]:
    return tracker._filter.state.own.standing[0, STAND.allowed].nonzero()[:, 0].tolist()


def choose(
    policy: ModelPolicy, running: Sequence[Transmission], avoided: Sequence[int], fixed: int | None
) -> Transmission:
    """The next trial. It changes nothing, so the `running` trials themselves hold their tokens."""
    unread = [sent.beam for sent in running if not sent.silent]
    pending, others = (
        [torch.tensor([beam], device=policy.device) for beam in beams]
        for beams in (unread, avoided)
    )
    beam = int(policy._choose_beside(pending, others)) if fixed is None else fixed
    if not (isinstance(policy, BeamTracker) and (steps_db := power_steps(policy))):
        return Transmission(beam)
    picks = policy._filter.state.own.picks[0].tolist()
    if picks[PICK.step] == SILENT or policy.tokens - len(unread) < 1:
        return Transmission(beam, math.inf)
    if beam == picks[PICK.probe]:
        return Transmission(beam, steps_db[picks[PICK.step]])
    return Transmission(beam, steps_db[int(scores(policy.model, 1.0)[:, 0, beam].argmax())])


def tell(policy: ModelPolicy, arms: Sequence[Transmission], levels: Tensor) -> None:
    """One slot, with `levels [arms, users]` as they were measured."""
    beams, backoffs_db = map(list, zip(*arms, strict=True))
    if not isinstance(policy, BeamTracker):
        policy.tell(beams, levels[:, 0], levels[:, 1:])
    elif all(sent.silent for sent in arms):
        policy.skip()
    else:
        # Without a back-off, a list of beams would be taken for pilots.
        policy.tell(beams, levels[:, 0], levels[:, 1:], backoff_db=backoffs_db)


def tell_failure(policy: ModelPolicy, arms: Sequence[Transmission]) -> None:
    """The tracker backs off from beams that give no reading. A late reading ends no slot."""
    beams = [sent.beam for sent in arms if not sent.silent]
    if beams and isinstance(policy, BeamTracker):
        policy.tell(beams, None, None, age=1, backoff_db=0.0)
