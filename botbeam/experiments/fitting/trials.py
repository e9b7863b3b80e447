"""An environment made ready to be played quickly with many sets of constants."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from botbeam._core.units import convert
from botbeam._runtime.compiled import prepare
from botbeam.radio import Environment, ReceiverNoise, Reporting, Sounding
from botbeam.tracking.channel_filter import ChannelFilter
from botbeam.tracking.compiled.engine import working_space
from botbeam.tracking.compiled.episode import PROBING, REPORTING, SOUNDING, Script, episode
from botbeam.tracking.radio_terms import RadioTerms
from botbeam.tracking.tables import Geometry, geometries_of
from botbeam.tracking.tuning import Tuning

# A slot with a violation already earns nothing. The fit charges this much more for it, and more
# again in a run with many, up to the share at which nothing can be done.
_PRICE = 1.0
_PRICE_OF_MANY = 3.0
_HOPELESS_SHARE = 0.25
# Where probes carry the data, many violations come of the tracker's own exploring, and cost more.
_PRICE_WITH_PROBES = 1.8
# A run's loss of signal counts once, and then by its square, so that the worst runs weigh most.
_WEIGHT_OF_LOSS = 0.5
# Where the data have a beam of their own, a switch is a nuisance even if it loses no slot.
_PRICE_OF_A_SWITCH = 0.15
_ENTRIES: dict[torch.dtype, Callable[..., None]] = {}


class Pilots(NamedTuple):
    """Who chooses them, as one of the episode's protocols. They come in one of `every` slots."""

    protocol: int = SOUNDING
    every: int = 1


class Score(NamedTuple):
    useful: float
    violations: float
    #: In each slot.
    switches: float
    #: What the fit maximises.
    worth: float


@dataclass(frozen=True)
class Trial:
    """`signal [slots, beams]` is each beam's share of the best compliant amplitude, or NaN in a
    slot that is not scored. `excess_db` is how far it puts the worst victim over its limit."""

    geometries: tuple[Geometry, Geometry]
    limits_db: Tensor
    terms: RadioTerms
    script: Script
    signal: np.ndarray
    excess_db: np.ndarray

    @classmethod
    def of(
        cls,
        environment: Environment,
        terms: RadioTerms | None = None,
        slots: slice = slice(None),
        *,
        unscored: int = 0,
        pilots: Pilots = Pilots(),  # noqa: B008
    ) -> "Trial":
        """By default the tracker is told the environment's clock."""
        truth = convert(environment.amplitudes(slots), "amplitude", "dB")
        limits_db = convert(environment.thresholds.double(), "amplitude", "dB")
        excess_db = torch.nn.functional.pad(
            truth[:, 1:] - limits_db.to(truth)[:, None], (0, 0, 0, 1), value=-math.inf
        ).amax(1)
        best = truth[:, 0].masked_fill(excess_db > 0, -math.inf).amax(1, keepdim=True)
        signal = convert(truth[:, 0] - best, "dB", "amplitude").masked_fill(best.isinf(), math.nan)
        signal[:unscored] = math.nan
        terms = terms or clock_of(environment)
        script = _script(environment, slots, terms, pilots)
        geometries = geometries_of(environment.codebook)
        return cls(geometries, limits_db[None], terms, script, signal.numpy(), excess_db.numpy())

    @property
    def scopes(self) -> set[str]:
        """Those of the constants that act on this radio."""
        protocol = self.script.protocol
        terms = self.terms
        holds = {
            "probes": protocol == PROBING and not terms.budget,
            "data": protocol != PROBING,
            "pilots": protocol == SOUNDING,
            "reports": protocol == REPORTING,
            "clock": terms.slot_seconds,
            "switching": terms.switch_cost,
            "budget": terms.budget,
        }
        return {"", *(scope for scope, held in holds.items() if held)}

    def score(self, tuning: Tuning, seed: int) -> Score:
        """With no slot to score, all is 0."""
        # float32 scores as float64 does, and sooner.
        named, lowered_db = self.play(tuning, seed, torch.float32)
        beams, lost = in_use(named, int(self.terms.switch_delay), int(self.terms.switch_cost))
        slots = np.flatnonzero(~np.isnan(self.signal[:, 0]))
        if not len(slots):
            return Score(0.0, 0.0, 0.0, 0.0)
        beams = beams[slots]
        lowered_db = np.where(lost, math.inf, lowered_db)[slots]
        broken = self.excess_db[slots, beams] > lowered_db
        useful = float((~broken * self.signal[slots, beams] * 10 ** (-lowered_db / 20)).mean())
        violations = float(broken.mean())
        switches = float((beams[1:] != beams[:-1]).sum() / len(beams))
        worth = worth_of(useful, violations, "probes" in self.scopes, self.terms.budget)
        worth -= _PRICE_OF_A_SWITCH * switches * (self.script.protocol != PROBING)
        return Score(useful, violations, switches, worth)

    def play(self, tuning: Tuning, seed: int, dtype: torch.dtype) -> tuple[np.ndarray, np.ndarray]:
        """The beams and the back-offs that `BeamTracker` would name, given these readings."""
        filter = ChannelFilter(
            self.geometries, self.limits_db, tuning, dtype, self.terms, seed=seed
        )
        (shared, blocks) = filter.blocks()
        count = self.script.count
        slots = len(self.signal)
        named = np.zeros(slots, np.int64)
        lowered_db = np.zeros(slots)
        users = 1 if self.script.protocol == REPORTING else 1 + self.limits_db.shape[1]
        room = np.zeros(count, np.int64), np.zeros((count, users)), np.zeros(1), np.zeros(0, bool)
        space = working_space(filter.layout, count)
        arguments = (shared, blocks[0], space, self.script, *room, named, lowered_db)
        if dtype not in _ENTRIES:
            _ENTRIES[dtype] = prepare(episode, *arguments)
        _ENTRIES[dtype](*arguments)
        return named, lowered_db


def worth_of(useful: float, violations: float, has_probes: bool, budget: float | None) -> float:
    """What the fit maximises, but for the switches."""
    worth = useful - _WEIGHT_OF_LOSS * (1 - useful) ** 2
    worth -= (_PRICE_WITH_PROBES if has_probes else _PRICE) * violations
    if budget is None:
        return worth - _PRICE_OF_MANY * min(violations, _HOPELESS_SHARE) ** 2
    return worth - _PRICE_OF_MANY * max(violations - budget, 0)


def clock_of(environment: Environment) -> RadioTerms:
    names = ("slot_seconds", "switch_delay", "switch_cost")
    return dataclasses.replace(RadioTerms(), **{name: getattr(environment, name) for name in names})


def _script(environment: Environment, slots: slice, terms: RadioTerms, pilots: Pilots) -> Script:
    protocol = environment.protocol
    size = len(environment.codebook)
    noise = environment.noise
    named = np.zeros((0, 0, 0), np.int64)
    errors = np.zeros((0, 0, 0))
    kind = PROBING
    count = 1
    every = 1
    delay = 0
    if isinstance(protocol, Sounding):
        kind = pilots.protocol
        count = protocol.probes
        every = pilots.every
    elif isinstance(protocol, Reporting):
        kind = REPORTING
        count = protocol.strongest
        every = protocol.every
        delay = protocol.delay
    rounds = slice(slots.start, slots.stop, every)
    if kind == PROBING and terms.budget and isinstance(noise, ReceiverNoise):
        levels = environment.amplitudes(rounds)
        sizes = *[10 ** (noise.floor_db / 20) / math.sqrt(2)] * 2, noise.gain_error_db
        errors = environment.noise_draws(rounds).double().numpy() * sizes
    else:
        levels = environment.readings(rounds)
    levels_db = convert(levels, "amplitude", "dB").double().mT
    if isinstance(protocol, Reporting):
        beams, levels_db = protocol.report(levels_db.mT)
        named = beams.numpy().copy()
    return Script(kind, min(count, size), every, delay, levels_db.numpy().copy(), named, errors)


def in_use(named: np.ndarray, delay: int, cost: int) -> tuple[np.ndarray, np.ndarray]:
    """What `radio.switching.Switch` gives, from one switch to the next and not slot by slot."""
    beams = named.copy()
    lost = np.zeros(len(named), bool)
    free = 1
    while delay + cost and free < len(named):
        wanted = np.flatnonzero(named[free:] != beams[free - 1])
        if not len(wanted):
            break
        asked = free + int(wanted[0])
        acts = asked + delay
        beams[free:acts] = beams[free - 1]
        lost[acts : acts + cost] = True
        free = acts + cost + 1
        beams[acts:free] = named[asked]
    return beams, lost
