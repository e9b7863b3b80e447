"""What botbeam's generation nodes share: following an experiment's trials as they end."""

import weakref
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, TypeVar

from ax.adapter.base import Adapter
from ax.api.client import Client
from ax.core.base_trial import BaseTrial
from ax.core.experiment import Experiment
from ax.core.generator_run import GeneratorRun
from ax.core.types import TParameterization
from ax.exceptions.core import AxError
from ax.generation_strategy.external_generation_node import ExternalGenerationNode

from botbeam.ax.trials import NAME, Outcome, Receipt, outcomes_of

Node = TypeVar("Node", bound="TrialNode")

# Each save swaps a trial for its decoded copy, so a receipt cannot hold on to its node.
_NODES: "weakref.WeakValueDictionary[int, TrialNode]" = weakref.WeakValueDictionary()


class TrialNode(ExternalGenerationNode):
    """It knows which trials are still open, so that it need not search the experiment for them."""

    trials_seen: int
    #: Open trials, and for each a position before which the data has none of its rows.
    waiting: dict[int, int]
    _rows_seen: int
    _followed: tuple[object, ...] | None

    def __init__(self) -> None:
        super().__init__(name=NAME, should_deduplicate=False)
        self._forget_trials()
        _NODES[id(self)] = self

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        _NODES[id(self)] = self

    def __setattr__(self, name: str, value: Any) -> None:
        # `clone_reset` copies a node and takes it out of its strategy; it has no hook for this.
        if name == "_generation_strategy" and value is None and vars(self).get(name) is not None:
            self._forget_trials()
            self._start_again()
        super().__setattr__(name, value)

    @property
    def experiment_or_none(self) -> Experiment | None:
        return None if self._generation_strategy is None else self._generation_strategy._experiment

    @property
    def _fitted_adapter(self) -> Adapter | None:  # type: ignore[override]
        """Ax also asks for this while it writes a snapshot, which an error would destroy."""
        if (experiment := self.experiment_or_none) is None:
            return None
        try:
            return self._adapter_for(experiment)
        except (AxError, ValueError):
            return None

    @abstractmethod
    def _adapter_for(self, experiment: Experiment) -> Adapter:
        """Its beliefs about the experiment as it is now."""

    @abstractmethod
    def catch_up(self, experiment: Experiment) -> Any:
        """Follow the experiment's limits, and take in the trials that have ended."""

    def notice_new_trials(self, experiment: Experiment) -> None:
        count = len(experiment.trials)
        identity = experiment._name, experiment.time_created.replace(microsecond=0)
        if self._followed not in (None, identity) or count < self.trials_seen:
            # The strategy has been handed to another experiment.
            self._forget_trials()
            self._start_again()
        self._followed = identity
        self.waiting |= dict.fromkeys(range(self.trials_seen, count), self._rows_seen)
        self.trials_seen = count
        self._rows_seen = len(experiment.data._data_rows)

    def newly_ended(self, experiment: Experiment) -> Iterator[Outcome]:
        """In the order of completion. A trial stops waiting once its outcome has been used."""
        trials = [experiment.trials[index] for index in self.waiting]
        ended = [trial for trial in trials if trial.status.is_terminal]
        first_row = min((self.waiting[trial.index] for trial in ended), default=self._rows_seen)
        for outcome in outcomes_of(ended, experiment, first_row):
            yield outcome
            del self.waiting[outcome.trial.index]

    def open_trials(self, experiment: Experiment) -> list[BaseTrial]:
        return [experiment.trials[index] for index in self.waiting]

    @abstractmethod
    def _start_again(self) -> None:
        """Forget all but the settings."""

    @abstractmethod
    def _fix(self, fixed: TParameterization) -> None:
        """Hold these parameters in the coming candidates. Ax leaves that to the node."""

    def _new_receipt(self) -> Receipt:
        return Receipt()

    def _forget_trials(self) -> None:
        self.trials_seen = 0
        self.waiting = {}
        self._rows_seen = 0
        self._followed = None

    def _gen(self, *args: Any, **kwargs: Any) -> GeneratorRun:
        self._fix(getattr(kwargs.get("fixed_features"), "parameters", {}))
        # Ax resets this to the int 0. SQL storage then cannot match the run with its saved copy,
        # which has a float, and a later save takes the arm away from the trial.
        self.fit_time_since_gen = float(self.fit_time_since_gen)
        # Ax would compare every pending observation with every other, for a list that goes unused.
        generator_run = super()._gen(*args, **kwargs | {"pending_observations": None})
        generator_run._gen_metadata = {NAME: self._new_receipt()}
        return generator_run


def node_of(client: Client, kind: type[Node], maker: str) -> Node:
    strategy = client._maybe_generation_strategy
    node = None if strategy is None else strategy.nodes_by_name.get(NAME)
    if not isinstance(node, kind):
        raise ValueError(f"the client has no botbeam strategy of this kind; set one from {maker}()")
    return node


def refresh(receipt: Receipt) -> None:
    """Fill in the receipt of a trial that its node has yet to take in."""
    for node in list(_NODES.values()):
        if (experiment := node.experiment_or_none) is not None:
            node.notice_new_trials(experiment)
            for index, first_row in node.waiting.items():
                if Receipt.of(trial := experiment.trials[index]) is receipt:
                    (outcome,) = outcomes_of([trial], experiment, first_row)
                    receipt.readings = outcome.readings
                    receipt.completed = outcome.completed if trial.time_completed else None
                    return
