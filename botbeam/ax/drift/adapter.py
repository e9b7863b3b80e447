"""The optimiser's beliefs in Ax: for `Client.predict`, the analyses and the best trial."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from ax.adapter.base import Adapter
from ax.core.arm import Arm
from ax.core.data import Data, DataRow
from ax.core.observation import ObservationData, ObservationFeatures
from ax.core.types import TModelPredictArm
from torch import Tensor

from botbeam.ax.adapters import PredictingAdapter, adapter_on
from botbeam.ax.drift.journal import FINISHED, Entry
from botbeam.ax.drift.telling import LATEST_ROWS, Translation, usable
from botbeam.models.drift.store import LearningStore
from botbeam.optim import DriftOptimizer

# Ax's best trial is sought among this many of the latest arms.
_LATEST_ARMS = 100


class Source(NamedTuple):
    """An output of a store, which is `weight` times a metric."""

    store: LearningStore
    output: int
    weight: float


class Beliefs:
    """About each metric. It holds for as long as the journal stays as it is.

    A metric that is an output of the optimiser has that model. One that is only part of a sum, or
    only tracked, gets a model of the same kind when it is first needed. So does an objective whose
    worst readings the optimiser has softened: that helps it choose, but is no forecast.
    """

    def __init__(self, optimizer: DriftOptimizer) -> None:
        self._optimizer = optimizer
        self._others: dict[str, Source] = {}
        self._has_softened = optimizer.store.rows.size > 0 and optimizer.store.has_softened()

    def adapter(self, now: Translation) -> Adapter:
        self._now = now
        read = [entry for entry in now.ran if entry.result.means]
        self._table = now.placed(now.latest(read, LATEST_ROWS))
        finished = [entry for entry in self._table.entries if entry.result.ending == FINISHED]
        self.metrics = _common_metrics(finished, now)
        rows = [
            DataRow(*entry.key, name, now.experiment.metrics[name].signature, mean, sem)
            for entry in finished
            for name, mean in entry.result.means.items()
            if name in self.metrics and math.isfinite(mean)
            for sem in [entry.result.sems.get(name, math.nan)]
        ]
        self._name_best_arm(finished)
        return adapter_on(now.experiment, rows, lambda data: DriftAdapter(self, now, data))

    @torch.no_grad()
    def forecast(
        self, X: Tensor, noisy: bool = False, left_out_at: float | None = None
    ) -> tuple[Tensor, Tensor]:
        """The means and the variances `[n, metrics]` at `X [n, d]`, at the latest reading's time.

        Args:
            left_out_at: For one point: another time, at which to forecast without its readings.
        """
        times = self._table.readings.times
        assert times is not None
        time = times.amax()[None] if left_out_at is None else X.new_tensor([left_out_at])
        means = []
        variances = []
        for store, output, weight in map(self._source, self.metrics):
            # The store may have mended a stray time.
            at = time.minimum(store.clock.latest)
            model = store.hindsight(at, None if left_out_at is None else X[0])
            mean, sigma = model.marginals(X)
            variance = sigma.square() + noisy * model.noise().square()
            means.append((mean + store.ruler.thresholds)[:, output] / weight)
            variances.append(variance[:, output] / weight**2)
        return torch.stack(means, 1), torch.stack(variances, 1)

    def _source(self, metric: str) -> Source:
        sums = self._now.goals.sums
        for output, ((name, weight), *others) in enumerate(sums):
            if name == metric and not others and weight and (output or not self._has_softened):
                return Source(self._optimizer.store, output, weight)
        if metric not in self._others:
            # The model forgets an outage, so it must know which way is worse.
            gains = (
                w if i == 0 else -w for i, each in enumerate(sums) for n, w in each if n == metric
            )
            sign = math.copysign(1, next(gains, 1))
            X, _, _, times = self._table.readings
            results = [entry.result for entry in self._table.entries]
            Y = X.new_tensor([[each.means.get(metric, math.nan)] for each in results])
            sems = X.new_tensor([[each.sems.get(metric, math.nan)] for each in results])
            store = self._optimizer.store.for_a_metric()
            known = usable(sems).square()
            store.add(self._table.readings._replace(Y=sign * usable(Y), Yvar=known, times=times))
            self._others[metric] = Source(store, 0, sign)
        return self._others[metric]

    @torch.no_grad()
    def _name_best_arm(self, finished: list[Entry]) -> None:
        """`Client.get_best_parameterization` takes the adapter, and then reads the latest run."""
        now = self._now
        latest = now.table(now.latest(finished, _LATEST_ARMS))
        latest = latest.rows(now.space.holds(latest.readings.X))
        runs = [trial.generator_runs for trial in now.experiment.trials.values()]
        if not latest.entries or not self.metrics:
            return
        X = latest.readings.X
        values, faults = self._optimizer.search({}, self._optimizer.model).merit(X)
        best = int(values.where(faults == faults.min(), -torch.inf).argmax())
        [means], [variances] = (part.tolist() for part in self.forecast(X[best, None]))
        forecasts: TModelPredictArm = (
            dict(zip(self.metrics, means, strict=True)),
            {name: {name: each} for name, each in zip(self.metrics, variances, strict=True)},
        )
        entry = latest.entries[best]
        arm = Arm(entry.parameters(now.experiment), entry.arm)
        next(filter(None, reversed(runs)))[0]._best_arm_predictions = arm, forecasts


class DriftAdapter(PredictingAdapter):
    """Its cross-validation leaves out an arm's readings, and forecasts each at its own time."""

    def __init__(self, beliefs: Beliefs, now: Translation, data: Data) -> None:
        super().__init__(now.experiment, data)
        self._beliefs = beliefs
        self._now = now
        self.outcomes = list(beliefs.metrics)

    def _predict(
        self,
        observation_features: list[ObservationFeatures],
        use_posterior_predictive: bool = False,
    ) -> list[ObservationData]:
        X = self._points(observation_features)
        return self._as_data(*self._beliefs.forecast(X, use_posterior_predictive))

    def _cross_validate(  # type: ignore[override]
        self,
        cv_test_points: list[ObservationFeatures],
        use_posterior_predictive: bool = False,
        **fold: Any,
    ) -> list[ObservationData]:
        forecasts = []
        for point, x in zip(cv_test_points, self._points(cv_test_points), strict=True):
            trial = self._now.experiment.trials[point.trial_index or 0]
            keys = ((trial.index, arm.name) for arm in trial.arms)
            time = next(self._now.times[key] for key in keys if key in self._now.times)
            forecasts += self._as_data(
                *self._beliefs.forecast(x[None], use_posterior_predictive, time)
            )
        return forecasts

    def _points(self, features: Sequence[ObservationFeatures]) -> Tensor:
        X = self._now.space.encoded([point.parameters for point in features])
        if len(unplaced := (~X.isfinite().all(1)).nonzero()):
            raise ValueError(f"{features[int(unplaced[0])].parameters} is not in the search space")
        return X

    def _as_data(self, means: Tensor, variances: Tensor) -> list[ObservationData]:
        signatures = [self._now.experiment.metrics[name].signature for name in self.outcomes]
        pairs = zip(means.numpy(), variances.numpy(), strict=True)
        return [ObservationData(list(signatures), mean, np.diag(each)) for mean, each in pairs]


def _common_metrics(entries: list[Entry], now: Translation) -> list[str]:
    """The goals' metrics that have been read, and any other that most arms have."""
    counts = Counter(name for entry in entries for name in entry.result.means)
    of_goals = {name for terms in now.goals.sums for name, _ in terms}
    return sorted(
        name
        for name, count in counts.items()
        if name in now.experiment.metrics and (name in of_goals or 2 * count > len(entries))
    )
