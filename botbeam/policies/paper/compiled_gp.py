"""`IncrementalGP` and the built-in memory rules, compiled, one link at a time.

Sums are taken in float64 whatever the state's dtype. Inner loops run from 0 over one row, which
is the form that gets vectorised.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from botbeam._runtime.compiled import compiled
from botbeam.policies.paper.paper_gp import LEAST_SCALE

# A weight that has faded this far counts for nothing, and would soon be a slow subnormal number.
_FADED = 1e-30


class GP(NamedTuple):
    """The memory of an `IncrementalGP`'s tensors, and its rule as plain numbers."""

    basis: np.ndarray
    gaussian: np.ndarray
    beam_moments: np.ndarray
    restart_slots: np.ndarray
    evidence: np.ndarray
    totals: np.ndarray
    expiring: np.ndarray
    peaks: np.ndarray
    prior_variance: np.ndarray
    self_scaling: bool
    #: A link with a number this large is broken.
    out_of_range: float
    #: `[links]`, as are the periods.
    noise_variance: np.ndarray
    fades: bool
    discount: float
    #: 0 for no periodic restart.
    restart_every: np.ndarray
    detects: bool
    threshold: float
    allowance: float


@compiled(allocates=False)
def observe(
    gp: GP, link: int, beam: int, values: tuple[float, float], slot: int, scratch: np.ndarray
) -> None:
    """Take in a reward and a cost, of which either may be NaN."""
    if gp.self_scaling:
        values = _on_own_scale(gp, 0, link, values[0]), _on_own_scale(gp, 1, link, values[1])
    if gp.detects and _changed(gp, link, beam, values):
        _restart(gp, link, slot)
    for output in range(2):
        if math.isnan(values[output]):
            continue
        _update(gp, output, link, beam, values[output], scratch[0])
        if gp.fades:
            kept = len(gp.expiring)
            totals = gp.expiring[slot % kept] if kept else gp.totals
            totals[0, output, link, beam] += 1 / gp.discount
            totals[1, output, link, beam] += values[output] / gp.discount


@compiled(allocates=False)
def advance(gp: GP, link: int, slot: int, slots: int, scratch: np.ndarray) -> None:
    """Go from `slot` to `slot + slots`, forgetting what the rule says to."""
    period = gp.restart_every[link]
    if period:
        last_restart = (slot + slots) // period * period
        if last_restart > slot:
            _restart(gp, link, last_restart)
            for output in range(2):
                gp.peaks[0, output, link] = gp.peaks[1, output, link]
                gp.peaks[1, output, link] = 0
    elif gp.fades:
        for output in range(2):
            for part in range(2):
                _fade(gp, part, output, link, slot, slots)
            _solve(gp, output, link, scratch)


@compiled(allocates=False)
def restart_if_broken(gp: GP, link: int, slot: int) -> None:
    limit = gp.out_of_range
    broken = 0
    for output in range(2):
        gaussian = gp.gaussian[output, link]
        mean = gp.beam_moments[0, output, link]
        variance = gp.beam_moments[1, output, link]
        for beam in range(len(mean)):
            broken += not ((abs(mean[beam]) < limit) & (abs(variance[beam]) < limit))
        rank = len(gaussian) - 1
        for row in range(rank):
            broken += not ((abs(gaussian[rank, row]) < limit) & (abs(gaussian[row, row]) < limit))
    if broken:
        _restart(gp, link, slot)


@compiled(allocates=False)
def _on_own_scale(gp: GP, output: int, link: int, value: float) -> float:
    size = abs(value)
    scale = max(gp.peaks[0, output, link], LEAST_SCALE)
    for row in range(2):
        if size > gp.peaks[row, output, link]:
            gp.peaks[row, output, link] = size
    if size > scale:
        factor = scale / size
        scale = size
        _scale(gp.gaussian[output, link, -1], factor)
        _scale(gp.beam_moments[0, output, link], factor)
        _scale(gp.totals[1, output, link], factor)
        for kept in range(len(gp.expiring)):
            _scale(gp.expiring[kept, 1, output, link], factor)
    return value / scale


@compiled(allocates=False)
def _changed(gp: GP, link: int, beam: int, values: tuple[float, float]) -> bool:
    evidence = gp.evidence[link]
    changed = False
    for output in range(2):
        error = values[output] - gp.beam_moments[0, output, link, beam]
        surprise = (
            error * error / (gp.beam_moments[1, output, link, beam] + gp.noise_variance[link])
        )
        if surprise >= 0:
            evidence[output] = max(evidence[output] + surprise - gp.allowance, 0.0)
        changed |= evidence[output] > gp.threshold
    if changed:
        _fill(evidence, 0.0)
    return changed


@compiled(allocates=False)
def _restart(gp: GP, link: int, slot: int) -> None:
    gp.restart_slots[link] = slot
    for output in range(2):
        gaussian = gp.gaussian[output, link]
        for row in range(len(gaussian)):
            _fill(gaussian[row], 0.0)
        for row in range(len(gaussian) - 1):
            gaussian[row, row] = 1
        _fill(gp.beam_moments[0, output, link], 0.0)
        _copy(gp.beam_moments[1, output, link], gp.prior_variance[output])
        for part in range(2):
            _fill(gp.totals[part, output, link], 0.0)
            for kept in range(len(gp.expiring)):
                _fill(gp.expiring[kept, part, output, link], 0.0)


@compiled(allocates=False)
def _update(gp: GP, output: int, link: int, beam: int, value: float, scratch: np.ndarray) -> None:
    basis = gp.basis[output]
    gaussian = gp.gaussian[output, link]
    features = basis[beam]
    rank = basis.shape[1]
    gain = scratch[:rank]
    shared = scratch[rank:]
    _multiply(gain, gaussian, features)
    precision = 1 / (max(_dot(gain, features), 0.0) + gp.noise_variance[link])
    step = (value - _dot(gaussian[rank], features)) * precision
    for row in range(rank):
        _add(gaussian[row], -precision * gain[row], gain)
    _add(gaussian[rank], step, gain)
    mean = gp.beam_moments[0, output, link]
    variance = gp.beam_moments[1, output, link]
    _multiply(shared, basis, gain)
    for other in range(len(basis)):
        mean[other] += step * shared[other]
        variance[other] -= precision * shared[other] * shared[other]


@compiled(allocates=False)
def _fade(gp: GP, part: int, output: int, link: int, slot: int, slots: int) -> None:
    """A built-in rule has a window or a discount, never both."""
    totals = gp.totals[part, output, link]
    kept = len(gp.expiring)
    if kept:
        for ahead in range(min(slots, kept)):
            _fill(gp.expiring[(slot + 1 + ahead) % kept, part, output, link], 0.0)
        _fill(totals, 0.0)
        for each in range(kept):
            _add(totals, 1.0, gp.expiring[each, part, output, link])
    else:
        factor = gp.discount ** float(slots)
        for beam in range(len(totals)):
            faded = factor * totals[beam]
            totals[beam] = faded if abs(faded) > _FADED else 0.0


@compiled(allocates=False)
def _solve(gp: GP, output: int, link: int, scratch: np.ndarray) -> None:
    """The posterior from each beam's total weight and sum.

    With `LLᵀ` the coefficients' precision, one forward substitution gives `L⁻¹[I, Φᵀ]`. The
    covariance and the beams' moments are then sums over its rows.
    """
    basis = gp.basis[output]
    gaussian = gp.gaussian[output, link]
    weights = gp.totals[0, output, link]
    sums = gp.totals[1, output, link]
    beams, rank = basis.shape
    root = scratch[:rank]
    solved = scratch[rank : 2 * rank]
    total = scratch[2 * rank, : rank + beams]

    for row in range(rank):
        _fill(root[row, :rank], 0.0)
        root[row, row] = 1
    for beam in range(beams):
        if weights[beam] > 0:
            weight = weights[beam] / gp.noise_variance[link]
            for row in range(rank):
                _add(root[row, :rank], weight * basis[beam, row], basis[beam])
    # In place, so that `root[:, :rank]` ends as Lᵀ on and above its diagonal.
    for row in range(rank):
        upper = root[row, row:rank]
        right = solved[row, : rank + beams]
        _fill(right[:rank], 0.0)
        right[row] = 1
        for beam in range(beams):
            right[rank + beam] = basis[beam, row]
        for above in range(row):
            _add(upper, -root[above, row], root[above, row:rank])
            _add(right, -root[above, row], solved[above, : rank + beams])
        # The precision is the identity and more, so only rounding can take a pivot under 1.
        scale = 1 / math.sqrt(max(upper[0], 1.0))
        _scale(upper, scale)
        _scale(right, scale)

    _fill(total, 0.0)
    for row in range(rank):
        _add(
            total,
            _dot(solved[row, rank : rank + beams], sums) / gp.noise_variance[link],
            solved[row],
        )
    _copy(gaussian[rank], total)
    _copy(gp.beam_moments[0, output, link], total[rank:])
    for row in range(rank):
        _fill(total[:rank], 0.0)
        for below in range(row, rank):
            _add(total[:rank], solved[below, row], solved[below])
        _copy(gaussian[row], total)
    variance = total[:beams]
    _fill(variance, 0.0)
    for row in range(rank):
        spread = solved[row, rank:]
        for beam in range(beams):
            variance[beam] += spread[beam] * spread[beam]
    _copy(gp.beam_moments[1, output, link], variance)


@compiled(allocates=False)
def _multiply(target: np.ndarray, matrix: np.ndarray, vector: np.ndarray) -> None:
    """Four rows at a time, since on rows this short a loop's start and end cost the most."""
    whole = len(target) // 4 * 4
    for row in range(0, whole, 4):
        first = matrix[row]
        second = matrix[row + 1]
        third = matrix[row + 2]
        fourth = matrix[row + 3]
        a = b = c = d = 0.0
        for index in range(len(vector)):
            value = np.float64(vector[index])
            a = a + first[index] * value
            b = b + second[index] * value
            c = c + third[index] * value
            d = d + fourth[index] * value
        target[row] = a
        target[row + 1] = b
        target[row + 2] = c
        target[row + 3] = d
    for row in range(whole, len(target)):
        target[row] = _dot(matrix[row], vector)


@compiled(allocates=False, forceinline=True)
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for index in range(len(left)):
        total += np.float64(left[index]) * right[index]
    return total


@compiled(allocates=False, forceinline=True)
def _add(target: np.ndarray, factor: Any, source: np.ndarray) -> None:
    for index in range(len(target)):
        target[index] += factor * source[index]


@compiled(allocates=False, forceinline=True)
def _scale(target: np.ndarray, factor: float) -> None:
    for index in range(len(target)):
        target[index] *= factor


@compiled(allocates=False, forceinline=True)
def _copy(target: np.ndarray, source: np.ndarray) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@compiled(allocates=False, forceinline=True)
def _fill(target: np.ndarray, value: float) -> None:
    for index in range(len(target)):
        target[index] = value
