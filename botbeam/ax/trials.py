"""What finished trials measured and in which order, in spite of what Ax's storage rounds away."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime

from ax.core.base_trial import BaseTrial
from ax.core.data import DataRow
from ax.core.experiment import Experiment
from ax.core.generator_run import GeneratorRun
from ax.core.trial_status import TrialStatus

NAME = "botbeam"
MEASURED = (TrialStatus.COMPLETED, TrialStatus.EARLY_STOPPED)
# By arm, then by metric.
Readings = dict[str, dict[str, float]]


@dataclass(eq=False)
class Receipt:
    """Carries a trial's exact readings and time of completion in its generator run.

    Ax's SQL storage rounds readings to 10 decimals and times to seconds and, when a trial
    completes, saves the trial but not the node. It does encode the generator run then.
    """

    readings: Readings = field(default_factory=dict)
    completed: datetime | None = None
    #: In a drift strategy, the round that it was generated in.
    round: int | None = None

    def __eq__(self, other: object) -> bool:
        # By their text, in which NaN equals NaN.
        return isinstance(other, Receipt) and repr(self) == repr(other)

    @staticmethod
    def of(trial: BaseTrial) -> "Receipt | None":
        return next(filter(None, map(Receipt.of_run, trial.generator_runs)), None)

    @staticmethod
    def of_run(run: GeneratorRun) -> "Receipt | None":
        """None if no botbeam strategy generated it."""
        found = (run.gen_metadata or {}).get(NAME)
        return found if isinstance(found, Receipt) else None


@dataclass(frozen=True)
class Outcome:
    """A trial's final readings, and where in the experiment's data its last row is."""

    trial: BaseTrial
    readings: Readings
    #: The rows that they came from, by arm and then by metric.
    rows: dict[str, dict[str, DataRow]]
    position: int

    @property
    def completed(self) -> datetime:
        stored = self.trial.time_completed or self.trial.time_created
        receipt = Receipt.of(self.trial)
        exact = receipt and receipt.completed
        return exact if exact and not stored.microsecond else stored


def outcomes_of(
    trials: Iterable[BaseTrial], experiment: Experiment, first_row: int = 0
) -> Iterator[Outcome]:
    """In the order of completion. The data must hold none of their rows before `first_row`."""
    # `lookup_data` would build a data frame of the whole experiment.
    rows = defaultdict(list)
    positions = {}
    for position, row in enumerate(experiment.data._data_rows[first_row:]):
        rows[row.trial_index].append(row)
        positions[row.trial_index] = position
    outcomes = []
    for trial in trials:
        final = _final_rows(rows[trial.index])
        readings = _readings(final, Receipt.of(trial))
        outcomes.append(Outcome(trial, readings, final, positions.get(trial.index, -1)))
    outcomes.sort(key=lambda outcome: (outcome.completed, outcome.trial.index))
    for _, group in itertools.groupby(outcomes, lambda o: o.completed.replace(microsecond=0)):
        second = list(group)
        if not all(outcome.completed.microsecond for outcome in second):
            # An attached or Sobol trial has no receipt, but data is stored as it arrives.
            second.sort(key=lambda outcome: outcome.position)
        yield from second


def _final_rows(rows: list[DataRow]) -> dict[str, dict[str, DataRow]]:
    series = defaultdict(list)
    for row in rows:
        series[row.arm_name, row.metric_name].append(row)
    final: dict[str, dict[str, DataRow]] = {}
    for (arm, metric), values in series.items():
        final.setdefault(arm, {})[metric] = _final(values)
    return final


def _readings(final: dict[str, dict[str, DataRow]], receipt: Receipt | None) -> Readings:
    exact = receipt.readings if receipt else {}
    return {
        arm: {name: unrounded(row.mean, exact.get(arm, {}).get(name)) for name, row in rows.items()}
        for arm, rows in final.items()
    }


def _final(rows: list[DataRow]) -> DataRow:
    """The last row attached if it has no progression, or else the furthest one."""
    stepped = [row for row in rows if row.step is not None and not math.isnan(row.step)]
    if not stepped or rows[-1] is not stepped[-1]:
        return rows[-1]
    return max(stepped, key=lambda row: row.step or 0)


def unrounded(stored: float | None, exact: float | None) -> float:
    """What Ax holds, unless that is only what its storage has made of `exact`."""
    stored = math.nan if stored is None else float(stored)
    if exact is None:
        return stored
    # pandas reads the last digits of a number wrongly.
    has_ten_decimals = math.isclose(stored, round(stored, 10), rel_tol=1e-15)
    rounded = has_ten_decimals and math.isclose(stored, exact, rel_tol=1e-14, abs_tol=1e-10)
    lost = math.isnan(stored) and math.isinf(exact)
    return exact if rounded or lost else stored
