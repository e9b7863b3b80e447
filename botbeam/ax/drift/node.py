"""The generation node that keeps a `DriftOptimizer` in step with an experiment."""

import json
from datetime import datetime
from typing import Any, NamedTuple

import torch
from ax.adapter.base import Adapter
from ax.core.data import Data
from ax.core.experiment import Experiment
from ax.core.generator_run import GeneratorRun
from ax.core.types import TParameterization
from torch import Tensor

from botbeam._core.checks import check_integer
from botbeam._core.times import check_times
from botbeam._migrations import ax_drift
from botbeam.ax.base_node import TrialNode
from botbeam.ax.drift.adapter import Beliefs
from botbeam.ax.drift.goals import Goals
from botbeam.ax.drift.journal import Journal, round_of, running_arms
from botbeam.ax.drift.space import ParameterSpace
from botbeam.ax.drift.telling import Translation, settle, teach
from botbeam.ax.trials import Receipt
from botbeam.optim import DriftOptimizer
from botbeam.optim.optimizer import MAX_BATCH
from botbeam.optim.search import Round


class Settings(NamedTuple):
    #: Those of `DriftOptimizer` that say nothing of the inputs.
    optimizer: dict[str, Any]
    #: By the parameters' names.
    safe_action: dict[str, Any] | None
    max_step: dict[str, float] | None = None
    #: Whether the period is a duration.
    by_clock: bool = False


class DriftNode(TrialNode):
    """The experiment is the source of truth. The journal says what the optimiser knows of it."""

    _now: Translation

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.settings = settings
        self._start_again()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_beliefs": None}

    def _start_again(self) -> None:
        #: It is made once the experiment is known.
        self.optimizer: DriftOptimizer | None = None
        #: What its inputs and outputs mean.
        self.layout = ""
        self.journal = Journal()
        #: The trials that a node of version 1 had taken in. It kept no journal.
        self.unlisted: list[int] | None = None
        self._beliefs: Beliefs | None = None

    def update_generator_state(self, experiment: Experiment, data: Data) -> None:
        self.catch_up(experiment)
        self._round = self._round_under_way(experiment)

    def catch_up(self, experiment: Experiment) -> DriftOptimizer:
        settings = self.settings
        self.space = ParameterSpace(
            experiment.search_space, settings.safe_action, settings.max_step
        )
        goals = Goals.of(experiment)
        self.notice_new_trials(experiment)
        layout = json.dumps([self.space.layout(), goals.sums])
        is_known = self.optimizer is not None and layout == self.layout
        optimizer = self.optimizer if self.optimizer and is_known else self._new_optimizer(goals)
        optimizer.space = self.space
        # A trial says when it has failed, so none is given up on for being slow.
        optimizer.patience = None

        def translated(journal: Journal) -> Translation:
            return Translation(experiment, self.space, goals, journal, settings.by_clock)

        with optimizer.transaction():
            if optimizer.thresholds.tolist() != list(goals.thresholds):
                optimizer.set_thresholds(goals.thresholds)
            former = self.journal
            if self.unlisted is not None:
                whole = translated(former.updated(experiment)[0])
                former = ax_drift.journal_of(whole, self.unlisted, optimizer, is_known)
            journal, news = former.updated(experiment)
            now = translated(journal)
            if not is_known:
                teach(optimizer, now, now.ran, None)
            elif news or self.unlisted is not None:
                listed = translated(former) if self.unlisted is None else None
                teach(optimizer, now, news, listed)
            settle(optimizer, now, news, former)
            optimizer.await_only(self._running(experiment)[1])
            if news or not is_known:
                self._beliefs = None
            state = {"journal": journal, "optimizer": optimizer, "layout": layout, "unlisted": None}
            self.__dict__.update(state, _now=now)
        trials = self.open_trials(experiment)
        self.waiting = {t.index: self.waiting[t.index] for t in trials if not t.status.is_terminal}
        return optimizer

    def get_next_candidate(self, pending_parameters: list[TParameterization]) -> TParameterization:
        return self.space.decode(next(self._chosen), self._fixed)

    def _fix(self, fixed: TParameterization) -> None:
        self._fixed = fixed
        assert self.optimizer is not None
        held = self.space.held("fixed_parameters", fixed)
        start, points, size = self._round
        size = max(size, len(points) + self._arms)
        time = check_times(datetime.now()).clone() if self._goes_by_clock() else None
        with self.optimizer.transaction():
            X = self.optimizer.choose(self._arms, held, time, Round(start, points, size))
            self.journal.generated += 1
        self._round = Round(start, torch.cat([points, X]), size)
        self._chosen = iter(X.unbind())

    def _gen(self, *args: Any, **kwargs: Any) -> GeneratorRun:
        self._arms = check_integer("a trial's number of arms", kwargs.get("n") or 1, 1, MAX_BATCH)
        generator_run = super()._gen(*args, **kwargs)
        del self._chosen
        return generator_run

    def _new_receipt(self) -> Receipt:
        return Receipt(round=self.journal.round)

    def _adapter_for(self, experiment: Experiment) -> Adapter:
        optimizer = self.catch_up(experiment)
        if self._beliefs is None:
            self._beliefs = Beliefs(optimizer)
        return self._beliefs.adapter(self._now)

    def _new_optimizer(self, goals: Goals) -> DriftOptimizer:
        """For new parameters or metrics. It takes over the bucket."""
        settings = self.settings.optimizer
        safe_action = None if settings["budget"] is None else self.space.safe
        optimizer = DriftOptimizer(
            self.space, thresholds=goals.thresholds, safe_action=safe_action, **settings
        )
        if self.optimizer is not None:
            optimizer.limits.take_over(self.optimizer.limits)
        return optimizer

    def _goes_by_clock(self) -> bool:
        stamps = (entry.result.stamp for entry in self._now.ran)
        return self.settings.by_clock and all(stamp is None for stamp in stamps)

    def _running(self, experiment: Experiment) -> tuple[Tensor, Tensor]:
        """The rounds `[n]` and the points `[n, d]` of the generated arms that have not ended."""
        arms = [
            (trial, arm) for trial in self.open_trials(experiment) for arm in running_arms(trial)
        ]
        X = self.space.encoded([arm.parameters for _, arm in arms])
        rounds = X.new_tensor([round_of(trial, self.journal.round) for trial, _ in arms])
        # One that has no place in a new space still holds its token.
        return rounds, X.where(X.isfinite(), self.space.bounds.mean(0))

    def _round_under_way(self, experiment: Experiment) -> Round:
        """Ax does not say how many trials a call wants, so it expects the last round's number."""
        now = self._now
        rounds, running = self._running(experiment)
        is_current = rounds == self.journal.round
        asked = [entry.round for entry in now.ran if entry.asked]
        last = max(asked, default=-1)
        size = asked.count(last) + int((rounds == last).sum())
        # Later ones are better starts.
        starts = [arm.parameters for arm in filter(None, [experiment.status_quo])]
        starts += [
            arm.parameters
            for trial in self.open_trials(experiment)
            if not Receipt.of(trial)
            for arm in trial.arms
        ]
        latest = max(now.ran, key=lambda entry: (now.times[entry.key], entry.trial), default=None)
        starts += [] if latest is None else [latest.parameters(experiment)]
        later = ~is_current & (rounds >= (-1 if latest is None else latest.round))
        points = torch.cat([self.space.encoded([{}, *starts]), running[later]])
        placed = points[points.isfinite().all(1)]
        start = placed[-1] if len(placed) else torch.full_like(points[0], torch.nan)
        return Round(start, running[is_current], max(size, 1))
