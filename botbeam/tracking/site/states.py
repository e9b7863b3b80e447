"""From a log's passes to the states of a hidden Markov model.

A state is one sweep or, in a long log, a cluster of alike ones. Its levels are pooled with those of
the most alike states of other passes, which also show how much a level varies between visits.
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from botbeam._runtime.progress import ProgressBar
from botbeam.tracking.rules import DB_PER_Y
from botbeam.tracking.site import rules

# Sweeps are compared in so many principal components, with those this far before and after.
_COMPONENTS = 64
_REACH = 2
_WEIGHT_OF_MOTION = 0.6
# Components and clusters are found on a sample of this size, and applied in chunks of it.
_SAMPLE = 8192
# A level counts as known where this share of what is pooled has it.
_KNOWN = 0.45
# With no other visit to go by, a level varies by this share of itself.
_LONE_SIGMA = 0.1


class States(NamedTuple):
    """What a tracker needs of a site. Levels are in y, which is 1 at `reference_db`."""

    levels: np.ndarray  # `[states, beams]`
    variances: np.ndarray  # the same shape; negated where the log has only a bound
    shares: np.ndarray  # `[states]`: of all sweeps
    starts: np.ndarray  # `[states]`: of all passes' first sweeps
    ends: np.ndarray  # `[states]`: the share of a state's sweeps that end a pass
    ahead: np.ndarray  # `[states, AHEAD]`: where a sweep's time leads
    ahead_chances: np.ndarray  # the same shape
    hops: np.ndarray  # `[states, ALIKE]`: where it leads from the alike states
    places: np.ndarray  # `[states, 0, 2 or 3]`, in metres
    scatter: np.ndarray  # the usual squared distance between alike states
    reference_db: np.ndarray
    floor: np.ndarray


def learn_states(
    passes: Sequence[np.ndarray],
    positions: Sequence[np.ndarray] | None,
    missing_is_weaker: bool,
    bar: ProgressBar,
) -> States:
    """`passes` are `[sweeps, beams]` in dB, with NaN for a missing level. `bar` counts sweeps."""
    lengths = np.array([len(levels_db) for levels_db in passes])
    firsts = np.repeat(lengths.cumsum() - lengths, lengths)
    lasts = firsts + np.repeat(lengths, lengths) - 1
    y, known, reference_db = _levels(np.concatenate(passes), missing_is_weaker)
    look = _look(
        y if missing_is_weaker else np.where(known, y, _column_means(y, known)), firsts, lasts
    )
    state = _clusters(look, bar)

    counts = np.bincount(state)
    sweeps = np.arange(len(state))
    members = sparse.csr_array(((1 / counts[state]).astype(np.float32), (state, sweeps)))
    alike = _alike(members @ look, firsts[np.unique(state, return_index=True)[1]])
    levels, variances = _pooled(members, counts, alike, y, known)

    strides = [
        members @ sparse.eye_array(len(counts), format="csr")[state[np.minimum(sweeps + n, lasts)]]
        for n in range(len(rules.STRIDES))
    ]
    moves = sum(
        chance * move.toarray() for chance, move in zip(rules.STRIDES, strides, strict=True)
    )
    ahead = np.argsort(-moves, 1, kind="stable")[:, np.arange(rules.AHEAD) % len(counts)]
    chances = np.take_along_axis(np.asarray(moves), ahead, 1) * (
        np.arange(rules.AHEAD) < len(counts)
    )
    places, scatter = _places(members, state, alike, positions)
    floor = np.quantile(y[known], rules.FLOOR_QUANTILE) if not missing_is_weaker else 0.0
    return States(
        levels=levels,
        variances=variances,
        shares=counts / len(state),
        starts=np.bincount(state, sweeps == firsts) / len(passes),
        ends=np.bincount(state, sweeps == lasts) / counts,
        ahead=ahead,
        ahead_chances=chances / chances.sum(1, keepdims=True),
        hops=strides[1].toarray().argmax(1)[alike],
        places=places,
        scatter=np.array(scatter),
        reference_db=np.array(reference_db),
        floor=np.array(max(float(floor), rules.LEAST_FLOOR)),
    )


def _levels(levels_db: np.ndarray, missing_is_weaker: bool) -> tuple[np.ndarray, np.ndarray, float]:
    """Levels in y, which are known, and the level at which y is 1. The rest get a bound's mean."""
    known = ~np.isnan(levels_db)
    peaks_db = np.where(known, levels_db, -np.inf).max(1)
    reference_db = float(np.median(peaks_db[peaks_db > -np.inf]))
    exponents = np.minimum((levels_db - reference_db) / DB_PER_Y, np.log(rules.LOUDEST))
    y = np.exp(exponents, dtype=np.float32)
    bounds = np.full((len(y), 1), np.nanmax(y))
    if missing_is_weaker:
        bounds = np.minimum(bounds, np.where(known, y, np.inf).min(1, keepdims=True))
    return np.where(known, y, rules.UNDER_MEAN * bounds), known, reference_db


def _column_means(y: np.ndarray, known: np.ndarray) -> np.ndarray:
    return ((y * known).sum(0) / known.sum(0).clip(1)).astype(y.dtype)


def _look(y: np.ndarray, firsts: np.ndarray, lasts: np.ndarray) -> np.ndarray:
    """`[sweeps, features]`, which are near where sweeps look alike and are moving alike."""
    centred = y - y.mean(0)
    if y.shape[1] > _COMPONENTS:
        sample = centred[:: -(-len(y) * y.shape[1] // (_SAMPLE * _COMPONENTS))]
        centred = centred @ np.linalg.svd(sample, full_matrices=False)[2][:_COMPONENTS].T
    sweeps = np.arange(len(y))
    before = centred[np.maximum(sweeps - _REACH, firsts)]
    after = centred[np.minimum(sweeps + _REACH, lasts)]
    return np.hstack([centred, _WEIGHT_OF_MOTION * before, _WEIGHT_OF_MOTION * after])


def _clusters(look: np.ndarray, bar: ProgressBar) -> np.ndarray:
    """Each sweep's state, from 0."""
    if len(look) <= rules.MOST_STATES:
        bar.update(len(look))
        return np.arange(len(look))
    from sklearn.cluster import KMeans

    sample = np.random.default_rng(0).permutation(len(look))[:_SAMPLE]
    # It warns where sweeps repeat so exactly that fewer clusters will do.
    with warnings.catch_warnings(action="ignore"):
        means = KMeans(rules.MOST_STATES, n_init=1, max_iter=20, random_state=0).fit(look[sample])
    labels = []
    for first in range(0, len(look), _SAMPLE):
        labels.append(means.predict(look[first : first + _SAMPLE]))
        bar.update(len(labels[-1]))
    return np.unique(np.concatenate(labels), return_inverse=True)[1]


def _alike(look: np.ndarray, passes: np.ndarray) -> np.ndarray:
    """`[states, ALIKE]`: the nearest states, of other passes as far as there are any."""
    look = look.astype(np.float64)
    squares = (look**2).sum(1)
    distances = squares[:, None] + squares - 2 * look @ look.T
    far = distances.max() + 1
    distances += far * (passes[:, None] == passes) + far * np.eye(len(look))
    others = max(len(look) - 1, 1)
    return np.argsort(distances, 1, kind="stable")[:, np.arange(rules.ALIKE) % others]


def _pooled(
    members: sparse.csr_array,
    counts: np.ndarray,
    alike: np.ndarray,
    y: np.ndarray,
    known: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Levels and variances `[states, beams]`. A state's own n sweeps weigh n / (n + 1)."""
    share, first, second = (members @ (known * y**power) for power in range(3))
    own_mean = first / share.clip(1e-9)
    own_variance = (second / share.clip(1e-9) - own_mean**2).clip(0)
    own = (counts / (counts + 1))[:, None]
    others = share[alike].mean(1)
    weight = own * share + (1 - own) * others
    mean = (own * first + (1 - own) * first[alike].mean(1)) / weight.clip(1e-9)
    apart = (share[alike] * (own_mean[alike] - mean[:, None]) ** 2).mean(1) / others.clip(1e-9)
    apart = np.where(others > 0, apart, (_LONE_SIGMA * mean) ** 2)
    variance = own * own_variance + (1 - own) * apart
    under = members @ y
    bounded = -((rules.UNDER_SIGMA / rules.UNDER_MEAN * under) ** 2)
    is_known = weight >= _KNOWN
    levels = np.where(is_known, mean, under).clip(rules.LEAST_FLOOR)
    least = rules.LEAST_FLOOR**4
    variances = np.where(is_known, variance.clip(least), bounded.clip(max=-least))
    return levels.astype(np.float32), variances.astype(np.float32)


def _places(
    members: sparse.csr_array,
    state: np.ndarray,
    alike: np.ndarray,
    positions: Sequence[np.ndarray] | None,
) -> tuple[np.ndarray, float]:
    if positions is None:
        return np.zeros((len(alike), 0)), 1.0
    each = np.concatenate(positions)
    centre = each.mean(0)
    places = members @ (each - centre)
    within = ((each - centre - places[state]) ** 2).sum(1).mean()
    between = np.median(((places[alike] - places[:, None]) ** 2).sum(2))
    # A position is never better than a decimetre.
    return places + centre, float(within + between) + 0.01
