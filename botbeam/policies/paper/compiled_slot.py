"""One slot of `RestartGPUCB` as one compiled call: move φ, learn, forget, and choose."""

import math
from typing import NamedTuple

import numpy as np

from botbeam._core.faults import OK, fault_of
from botbeam._runtime.compiled import compiled
from botbeam.policies.paper.compiled_gp import GP, advance, observe, restart_if_broken
from botbeam.policies.paper.outcomes import LARGEST_OUTCOME
from botbeam.policies.paper.settings import SETTING, TIE_SHARE

UNITS = ("amplitude", "power", "dB")
_POWER = UNITS.index("power")
_DB = UNITS.index("dB")


class Chooser(NamedTuple):
    """Views of the policy's own tensors, and its fixed settings."""

    #: `(β, −β̃)`, `[1 or links, ages, 2]`.
    widths: np.ndarray
    dual: np.ndarray
    #: Amplitudes, `[links, victims]`.
    limits: np.ndarray
    tie_starts: np.ndarray
    tie_strides: np.ndarray
    #: Each link's beam for the coming slot.
    chosen: np.ndarray
    #: `[links, fields]`, of `LinkSettings`.
    settings: np.ndarray
    #: A position in `UNITS`.
    unit: int


@compiled(allocates=False)
def play_slot(
    first_link: int,
    stop_link: int,
    gp: GP,
    chooser: Chooser,
    beams: np.ndarray,
    readings: np.ndarray,
    kind: int,
    slot: int,
    slots: int,
    tie_slot: int,
    moves_dual: bool,
    reset_dual: bool,
    scratch: np.ndarray,
) -> int:
    """Take in `readings [links, probes, users]` of `beams [links, probes]`, and let `slots` pass.

    There may be no probes, and no slots. The choice is brought up to date in any case.
    It stops at the first link whose input has a `Fault` for levels of this `kind`, and returns it.
    """
    for link in range(first_link, stop_link):
        # Only a report has an `among`, so any array may stand in for it.
        fault = fault_of(beams[link], readings[link], beams[link], gp.basis.shape[1], kind, False)
        if fault:
            return fault
        # Every probe of a slot moves φ by the ĝ from before the slot's readings.
        width = _widths(gp, chooser, link, slot)[1]
        own = chooser.settings[link]
        for beam in beams[link]:
            mean = gp.beam_moments[0, 1, link, beam]
            variance = gp.beam_moments[1, 1, link, beam]
            step = own[SETTING.dual_step] * _optimistic(
                mean, variance, width, own[SETTING.constraint_bound]
            )
            dual = chooser.dual[link] + moves_dual * step
            chooser.dual[link] = min(max(dual, 0.0), own[SETTING.dual_bound])
        for probe in range(beams.shape[1]):
            values = _outcomes(chooser, link, readings[link, probe])
            observe(gp, link, beams[link, probe], values, slot, scratch)
        if slots:
            advance(gp, link, slot, slots, scratch)
        restart_if_broken(gp, link, slot + slots)
        if slots and reset_dual and gp.restart_slots[link] >= slot + (0 if gp.detects else 1):
            chooser.dual[link] = 0
        chooser.chosen[link] = _choose(gp, chooser, link, slot + slots, tie_slot, scratch[0])
    return OK


@compiled(allocates=False, forceinline=True)
def _widths(gp: GP, chooser: Chooser, link: int, slot: int) -> tuple[float, float]:
    widths = chooser.widths[min(link, len(chooser.widths) - 1)]
    age = min(max(slot - gp.restart_slots[link], 0), len(widths) - 1)
    return widths[age, 0], widths[age, 1]


@compiled(allocates=False, forceinline=True)
def _optimistic(mean: float, variance: float, width: float, bound: float) -> float:
    # Rounding can leave a variance just under zero.
    return min(max(mean + width * math.sqrt(abs(np.float64(variance))), -bound), bound)


@compiled(allocates=False)
def _outcomes(chooser: Chooser, link: int, readings: np.ndarray) -> tuple[float, float]:
    limits = chooser.limits[link]
    cost = -math.inf if len(limits) else math.nan
    for victim in range(len(limits)):
        excess = _amplitude(readings[victim + 1], chooser.unit) - limits[victim]
        if excess > cost or math.isnan(excess):
            cost = excess
    reward = _amplitude(readings[0], chooser.unit)
    scale = chooser.settings[link, SETTING.scale]
    return _scaled(reward, scale), _scaled(cost, scale)


@compiled(allocates=False, forceinline=True)
def _amplitude(level: float, unit: int) -> float:
    if unit == _DB:
        return 10.0 ** (level / 20)
    if unit == _POWER:
        return 0.0 if level < 0 else math.sqrt(level)
    return level


@compiled(allocates=False, forceinline=True)
def _scaled(value: float, scale: float) -> float:
    if not abs(value) < math.inf:
        return math.nan
    return min(max(value / scale, -LARGEST_OUTCOME), LARGEST_OUTCOME) if scale else value


@compiled(allocates=False)
def _choose(
    gp: GP, chooser: Chooser, link: int, slot: int, tie_slot: int, scores: np.ndarray
) -> int:
    reward_width, constraint_width = _widths(gp, chooser, link, slot)
    reward = gp.beam_moments[0, 0, link]
    reward_variance = gp.beam_moments[1, 0, link]
    excess = gp.beam_moments[0, 1, link]
    excess_variance = gp.beam_moments[1, 1, link]
    starts = chooser.tie_starts[link]
    strides = chooser.tie_strides[link]
    dual = chooser.dual[link]
    reward_bound = chooser.settings[link, SETTING.reward_bound]
    constraint_bound = chooser.settings[link, SETTING.constraint_bound]
    tie_size = TIE_SHARE * (reward_bound + constraint_bound)
    for beam in range(len(reward)):
        f = _optimistic(reward[beam], reward_variance[beam], reward_width, reward_bound)
        g = _optimistic(excess[beam], excess_variance[beam], constraint_width, constraint_bound)
        turns = starts[beam] + strides[beam] * tie_slot
        scores[beam] = f - dual * g + tie_size * (turns - np.floor(turns))
    best = 0
    highest = scores[0]
    for beam in range(len(reward)):
        if scores[beam] > highest:
            best = beam
            highest = scores[beam]
    return best
