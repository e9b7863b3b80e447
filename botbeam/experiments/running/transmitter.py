"""One slot of a policy on a radio: the choice, the switch, the power and the readings."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from botbeam._core.units import convert
from botbeam.experiments.running.bucket import Bucket
from botbeam.policies.base import Policy
from botbeam.radio.environment import Environment
from botbeam.radio.protocols import Probing, Reporting, Sounding
from botbeam.radio.switching import Switch


class Sent(NamedTuple):
    """A slot's data: plain values, or `[batch]`."""

    beam: Any
    #: inf where nothing was sent. None stands for full power on every link.
    backoff_db: Any
    #: Whether a victim read it over its limit. None without a budget, or if it was not read.
    violated: Any = None


class Transmitter:
    """Plays a policy against an environment, a slot at a time.

    A policy with a budget of its own keeps it unaided. Any other is held to the environment's,
    wherever its data beam is read.
    """

    def __init__(self, policy: Policy, environment: Environment) -> None:
        mine, theirs = (
            (side.batch_size, len(side.codebook), side.thresholds.shape[-1])
            for side in (policy, environment)
        )
        if mine != theirs:
            raise ValueError(
                f"the policy's (batch_size, beams, victims) is {mine}, the environment's {theirs}"
            )
        self._policy: Any = policy
        self._environment = environment
        # Not by its class, since a `Meter` may stand in for it.
        own_budget = getattr(policy, "own_budget", None)
        self._is_tracker = own_budget is not None
        own = None if own_budget is None else own_budget()
        if own and environment.budget not in (None, own):
            raise ValueError(
                f"the policy has {own}, but the run has {environment.budget}; "
                "give both the same, or only one of them a budget"
            )
        self.budget = own or environment.budget
        self._names_power = own is not None
        self._bucket = None
        self._switch = None
        if self.budget and not own and isinstance(environment.protocol, Probing):
            self._bucket = Bucket(self.budget, environment)
        if environment.switch_delay or environment.switch_cost:
            self._switch = Switch(environment.switch_delay, environment.switch_cost)

    def play(self, slot: int) -> Sent:
        policy = self._policy
        environment = self._environment
        if environment.positions is not None and getattr(policy, "site", None):
            policy.tell_position(environment.positions[slot])
        match protocol := environment.protocol:
            case Sounding():
                sent = self._send(policy.best_beam)
                probes = policy.ask_sweep(min(protocol.probes, len(environment.codebook)))
                self._tell(probes, environment.measure_many(slot, probes))
            case Reporting():
                if protocol.arrives(slot):
                    self._tell_reports(protocol, environment.measure_many(slot - protocol.delay))
                sent = self._send(policy.best_beam)
                policy.skip()
            case _:
                sent = self._read(slot, self._send(policy.ask))
        return sent

    def _send(self, ask: Any) -> Sent:
        beam, backoff_db = self._policy.ask_power() if self._names_power else (ask(), None)
        lost = None
        if isinstance(beam, Tensor):
            beam = beam.to(self._environment.device)
            backoff_db = None if backoff_db is None else backoff_db.to(beam.device, torch.float64)
        if self._switch is not None:
            beam, lost = self._switch.step(beam)
        if self._bucket is not None:
            backoff_db = self._bucket.backoff_db(beam)
        if isinstance(lost, Tensor):
            backoff_db = torch.where(lost, math.inf, 0.0 if backoff_db is None else backoff_db)
        elif lost is not None:
            backoff_db = math.inf if lost else backoff_db or 0.0
        return Sent(beam, backoff_db)

    def _read(self, slot: int, sent: Sent) -> Sent:
        """Measure the beam that carried the data. A silent slot has no readings."""
        beam, backoff_db, _ = sent
        if backoff_db is None:
            self._tell(beam, self._environment.measure(slot, beam))
            return sent
        amplitudes = self._environment.measure(slot, beam, backoff_db=backoff_db)
        # A tracker must not take a silent slot for a beam that gives no readings.
        self._tell(beam, amplitudes, **{"backoff_db": backoff_db} if self._is_tracker else {})
        if self._bucket is not None:
            self._bucket.end_slot(beam, backoff_db, amplitudes)
        if self.budget is None:
            return sent
        return sent._replace(violated=(amplitudes[..., 1:] > self._environment.thresholds).any(-1))

    def _tell(self, beams: Any, amplitudes: Tensor, **power: Any) -> None:
        policy = self._policy
        readings = convert(amplitudes, "amplitude", policy.unit)
        if policy.unit == "amplitude" and not policy.accepts_negative_amplitude:
            readings = readings.clamp_min(0)
        if policy.batch_size is not None:
            policy.tell(beams, readings[..., 0], readings[..., 1:], check=False, **power)
        elif readings.ndim == 1:
            rss, *interference = readings.tolist()
            policy.tell(beams, rss, interference, **power)
        else:
            rows = readings.tolist()
            policy.tell(beams, [row[0] for row in rows], [row[1:] for row in rows])

    def _tell_reports(self, protocol: Reporting, amplitudes: Tensor) -> None:
        policy = self._policy
        beams, levels_db = protocol.report(convert(amplitudes.mT, "amplitude", "dB"))
        levels = convert(levels_db.double(), "dB", policy.unit)
        for user, report in enumerate(zip(beams.unbind(-2), levels.unbind(-2), strict=True)):
            if policy.batch_size is None:
                policy.tell_strongest(
                    *(part.tolist() for part in report), user=user, age=protocol.delay
                )
            else:
                policy.tell_strongest(*report, user=user, age=protocol.delay, check=False)
