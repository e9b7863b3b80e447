"""From levels, as they were told, to the filter's own."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from botbeam.tracking import rules
from botbeam.tracking.constants import Filter
from botbeam.tracking.layout import Scalars
from botbeam.tracking.plain.state import Beliefs, Side


class Readings(NamedTuple):
    """One call's, weakest first, each `[links, columns, count]`. A column is a user."""

    beams: Tensor
    #: As measured. NaN is missing.
    levels_db: Tensor
    backoffs_db: Tensor

    def of(self, columns: slice, each: int) -> "Readings":
        """Those of some users, who tell apart only every `each` beams."""
        beams, levels_db, backoffs_db = (part[:, columns] for part in self)
        return Readings(beams // each, levels_db, backoffs_db)


class Level(NamedTuple):
    """Readings as the filter takes them. The variances are over the scale's square."""

    y: Tensor  # at full power
    top: Tensor  # the most that it can have been
    thermal: Tensor  # the variance from the receiver's noise
    muffled: Tensor  # and what lowering the power has added


def sorted_readings(
    beams: Tensor, levels: Tensor, backoffs_db: Tensor, db_per_decade: float, ranked: bool
) -> Readings:
    """An order that gives the strongest the last word, and does not depend on the caller's.

    But a report is `ranked`: of the beams in one of its coarse steps, the first was the strongest.
    """
    ranks = (levels == levels.mT).tril(-1).sum(-1, keepdim=True).double() if ranked else 0.0
    if db_per_decade:
        levels = db_per_decade * levels.clamp_min(0).log10()
    levels = levels - rules.RANK_DB * ranks
    if not backoffs_db.shape[1]:
        backoffs_db = torch.zeros_like(levels[..., 0])
    real = (levels < math.inf) & (backoffs_db[..., None] < math.inf)
    parts = [beams[..., None], levels.masked_fill(~real, math.nan), backoffs_db[..., None]]
    if beams.shape[1] > 1:
        by_beam = beams.argsort(dim=1, stable=True)
        loudness = (parts[1][..., 0] + backoffs_db).nan_to_num(-math.inf, neginf=-math.inf)
        order = by_beam.gather(1, loudness.gather(1, by_beam).argsort(dim=1, stable=True))
        parts = [part.take_along_dim(order[..., None], 1) for part in parts]
    return Readings(*[part.expand_as(levels).mT for part in parts])


def on_scale(s: Scalars[Tensor], levels_db: Tensor) -> Tensor:
    """In y. It is 0 for a level that was not heard, and for any before the first that was."""
    return ((levels_db - s.anchor_db) / rules.DB_PER_Y).exp().nan_to_num(0.0).clamp_max(1e9)


def over_floor(s: Scalars[Tensor], y: Tensor) -> Tensor:
    """What is left of a level `y` without the steady floor: `(y⁴ − steady)^¼`."""
    return (y**4 - s.steady).clamp_min(0) ** 0.25


def limit_of(s: Scalars[Tensor]) -> Tensor:
    return over_floor(s, on_scale(s, s.limit_db)).clamp_min(1e-9)


def given_floor(s: Scalars[Tensor], floor_db: Tensor) -> Tensor:
    """The power `[links, users, 1]` of the noise floor that was given `[links, 1]`, or 0."""
    given_db = floor_db[..., None]
    power = on_scale(s, given_db).maximum(1e-3 * s.scale) ** 4
    return power.masked_fill(given_db.isnan(), 0)


def noise_of(s: Scalars[Tensor], floor_db: Tensor) -> Tensor:
    """The power of the noise that scatters a reading, as one sample of it would.

    Of a floor that was given, the part that readings show to be steady does not scatter. For that
    part the learnt noise stands in.
    """
    scale = s.scale.double()
    learnt = (s.hiss * s.background).double() ** 4
    given = given_floor(s, floor_db)
    mixed = (given - s.steady).clamp_min(0) + (s.steady / given).clamp_max(1) * learnt.minimum(
        given
    )
    return mixed.where(given > 0, learnt).clamp((1e-3 * scale) ** 4, (rules.HIGHEST * scale) ** 4)


def sensitivity(b: Beliefs) -> Tensor:
    """The most that a level can have been which was not heard: the weakest that was."""
    heard = b.beams.heard
    levels = over_floor(b.scalars, heard).where(heard > 2 * rules.NO_LEVEL, b.scalars.scale)
    return levels.amin(-1, keepdim=True)


def thermal_of(y: Tensor, noise: Tensor) -> Tensor:
    """The variance in y that a receiver's noise of this power gives a reading of about `y`."""
    return noise / (8 * (y**2 + noise.sqrt()))


def tamed(k: Filter, b: Beliefs, levels_db: Tensor) -> Tensor:
    """`y⁴` over the steady floor, held within the range that the filter can take."""
    scale = b.scalars.scale.double()
    steady = b.scalars.steady.double()
    power = (on_scale(b.scalars, levels_db) ** 4 - steady).maximum(k.least_rise * steady)
    return power.minimum((rules.HIGHEST * scale) ** 4) + (k.depth * scale) ** 4


def levels_of(side: Side, b: Beliefs, r: Readings, floor_db: Tensor) -> Level:
    """Scaling a quiet probe up to full power scales the noise with it. So its error against the
    noisier forecast is divided by how much of a change in level would show, which makes a reading
    at the floor a bound."""
    scale = b.scalars.scale.double()
    mean = b.now.mean.gather(-1, r.beams).double()
    power = tamed(side.constants, b, r.levels_db + r.backoffs_db)
    read = power**0.25
    top = read
    if side.is_target:
        top = read.maximum(sensitivity(b)).where(r.levels_db == -math.inf, read)
    noise = noise_of(b.scalars, floor_db)
    given = given_floor(b.scalars, floor_db)
    thermal = thermal_of(mean, noise)

    gain = 10 ** (r.backoffs_db / 10)
    added = given.where(given > 0, noise).minimum((rules.HIGHEST * scale) ** 4) * (gain - 1)
    expected = (mean**4 + added) ** 0.25
    high = (mean + scale).maximum((power - rules.BURIED * added).clamp_min(0) ** 0.25)
    slope = (((high**4 + added) ** 0.25 - expected) / (high - mean)).clamp_min(1e-3)
    variance = thermal_of(expected, noise * gain)
    # Noise leaves the mean of a power as it is, and so lowers that of its fourth root.
    y = mean + (read - expected + 1.5 * (variance - thermal) / expected) / slope
    quiet = r.backoffs_db > 0
    muffled = (variance / slope**2 - thermal).clamp_min(0).where(quiet, 0.0)
    level = (y.where(quiet, read), top, thermal / scale**2, muffled / scale**2)
    return Level(*[part.to(b.now.mean) for part in level])
