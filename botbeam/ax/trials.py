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

    def __eq__(self, other: object) -> bool:
        # By their text, in which NaN equals NaN.
        return isinstance(other, Receipt) and repr(self) == repr(other)

    @staticmethod
    def of(trial: BaseTrial) -> "Receipt | None":
        found = ((run.gen_metadata or {}).get(NAME) for run in trial.generator_runs)
        return next((receipt for receipt in found if isinstance(receipt, Receipt)), None)


@dataclass(frozen=True)
class Outcome:
    """A trial's final readings, and where in the experiment's data its last row is."""

    trial: BaseTrial
    readings: Readings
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
    outcomes = [
        Outcome(
            trial, _readings(rows[trial.index], Receipt.of(trial)), positions.get(trial.index, -1)
        )
        for trial in trials
    ]
    outcomes.sort(key=lambda outcome: (outcome.completed, outcome.trial.index))
    for _, group in itertools.groupby(outcomes, lambda o: o.completed.replace(microsecond=0)):
        second = list(group)
        if not all(outcome.completed.microsecond for outcome in second):
            # An attached or Sobol trial has no receipt, but data is stored as it arrives.
            second.sort(key=lambda outcome: outcome.position)
        yield from second


def _readings(rows: list[DataRow], receipt: Receipt | None) -> Readings:
    series = defaultdict(list)
    for row in rows:
        series[row.arm_name, row.metric_name].append(row)
    readings = Readings()
    for (arm, metric), values in series.items():
        mean = _final(values).mean
        exact = receipt.readings.get(arm, {}).get(metric) if receipt else None
        stored = math.nan if mean is None else float(mean)
        readings.setdefault(arm, {})[metric] = _unrounded(stored, exact)
    return readings


def _final(rows: list[DataRow]) -> DataRow:
    """The last row attached if it has no progression, or else the furthest one."""
    stepped = [row for row in rows if row.step is not None and not math.isnan(row.step)]
    if not stepped or rows[-1] is not stepped[-1]:
        return rows[-1]
    return max(stepped, key=lambda row: row.step or 0)


def _unrounded(stored: float, exact: float | None) -> float:
    if exact is None:
        return stored
    rounded = stored == round(stored, 10) and abs(stored - exact) <= 1e-10
    lost = math.isnan(stored) and math.isinf(exact)
    return exact if rounded or lost else stored
