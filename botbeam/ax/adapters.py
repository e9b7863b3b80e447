"""What Ax needs of an adapter whose beliefs are botbeam's own."""

from collections import Counter
from collections.abc import Callable

from ax.adapter.base import Adapter
from ax.adapter.registry import Generators
from ax.core.data import Data, DataRow
from ax.core.experiment import Experiment
from ax.generators.base import Generator


class PredictingAdapter(Adapter):
    """It fits nothing. A subclass gives `_predict` and `_cross_validate`."""

    def __init__(self, experiment: Experiment, data: Data) -> None:
        super().__init__(
            experiment=experiment, generator=_Predicting(), data=data, expand_model_space=False
        )


def adapter_on(
    experiment: Experiment, rows: list[DataRow], make: Callable[[Data], Adapter]
) -> Adapter:
    """`make` is given the rows that Ax's analyses can use."""
    if not _has_two_arms(rows):
        # Too few to cross-validate. This is how Ax's analyses know to say "not yet".
        return Generators.SOBOL(experiment=experiment, data=Data())
    return make(Data(data_rows=_whole(rows)))


def _whole(rows: list[DataRow]) -> list[DataRow]:
    """Those of the arms that have every metric, if there are enough. Ax's analyses take the
    metrics from an arbitrary arm, and fail on any that it lacks."""
    counts = Counter((row.trial_index, row.arm_name) for row in rows)
    metrics = len({row.metric_name for row in rows})
    whole = [row for row in rows if counts[row.trial_index, row.arm_name] == metrics]
    return whole if _has_two_arms(whole) else rows


def _has_two_arms(rows: list[DataRow]) -> bool:
    return len({row.arm_name for row in rows}) > 1


class _Predicting(Generator):
    @property
    def can_predict(self) -> bool:
        return True

    @property
    def can_model_in_sample(self) -> bool:
        return True
