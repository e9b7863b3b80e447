"""A comparison's runs, and their means with confidence intervals."""

import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from botbeam.experiments.comparison.entrants import UNRIVALLED
from botbeam.experiments.comparison.trials import FIGURES
from botbeam.experiments.scoring.intervals import half_interval

Row = Mapping[str, Any]


class Estimate(NamedTuple):
    mean: float
    #: Half the width of the 95% interval, or None from a single seed.
    half: float | None


class Duel(NamedTuple):
    """The tracker and the rival that does best on one case, by one figure."""

    tracker: float
    rival: str
    theirs: float
    #: Paired by seed, and signed so that above zero is in the tracker's favour.
    lead: Estimate

    @property
    def verdict(self) -> str:
        if self.lead.half is None or abs(self.lead.mean) <= self.lead.half:
            return "unclear"
        return "wins" if self.lead.mean > 0 else "loses"


def estimate(samples: Sequence[float]) -> Estimate | None:
    """The mean of independent samples, with Student's interval."""
    if len(samples) < 2:
        return Estimate(samples[0], None) if samples else None
    return Estimate(statistics.mean(samples), float(half_interval(samples)))


def by_policy(rows: Iterable[Row]) -> dict[str, dict[str, Estimate | None]]:
    """The figures of each policy that played all these cases, the most useful first.

    Cases that share a seed are not independent, so a sample is one seed's mean over the cases.
    """
    played = split(rows, "policy")
    cases = {(row["group"], row["case"]) for mine in played.values() for row in mine}
    table = {
        policy: {name: _summed_up(mine, name) for name in FIGURES}
        for policy, mine in played.items()
        if {(row["group"], row["case"]) for row in mine if not row["refusal"]} == cases
    }
    return dict(sorted(table.items(), key=lambda item: -(item[1]["useful"] or (0,))[0]))


def duel(rows: Iterable[Row], figure: str) -> Duel | None:
    """On one case's rows, by "useful" or by "violations"."""
    sign = 1 if figure == "useful" else -1
    samples = {name: _by_seed(mine, figure) for name, mine in split(rows, "policy").items()}
    ours = samples.pop("tracker", None)
    means = {
        k: statistics.mean(v.values()) for k, v in samples.items() if v and k not in UNRIVALLED
    }
    if not ours or not means:
        return None
    rival = max(means, key=lambda name: sign * means[name])
    lead = estimate([sign * (ours[seed] - samples[rival][seed]) for seed in ours])
    return lead and Duel(statistics.mean(ours.values()), rival, means[rival], lead)


def split(rows: Iterable[Row], column: str) -> dict[Any, list[Row]]:
    parts = defaultdict(list)
    for row in rows:
        parts[row[column]].append(row)
    return parts


def _summed_up(rows: list[Row], figure: str) -> Estimate | None:
    if figure != "overdraft":
        return estimate(list(_by_seed(rows, figure).values()))
    # A promise is judged by its worst run.
    worst = max((row[figure] for row in rows if row[figure] is not None), default=None)
    return None if worst is None else Estimate(worst, None)


def _by_seed(rows: list[Row], figure: str) -> dict[int, float]:
    known = split((row for row in rows if row[figure] is not None), "seed")
    return {seed: statistics.fmean(row[figure] for row in part) for seed, part in known.items()}


def refusals(rows: Iterable[Row]) -> dict[str, str]:
    """Why each policy that sat these rows out did so, by its name."""
    return {row["policy"]: row["refusal"] for row in rows if row["refusal"]}
