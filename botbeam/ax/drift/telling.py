"""Bringing an optimiser into line with a journal."""

import itertools
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from ax.core.experiment import Experiment
from torch import Tensor

from botbeam.ax.drift.goals import Goals
from botbeam.ax.drift.journal import DROPPED, FAILED, Entry, Journal, Key, times_of
from botbeam.ax.drift.space import ParameterSpace
from botbeam.models.data_manager import MAX_ROWS_AT_ONCE
from botbeam.models.store import Readings
from botbeam.models.units import largest_in
from botbeam.optim import DriftOptimizer
from botbeam.optim.limits import WithinBudget

#: A model that is made again is made from this many of the latest readings.
LATEST_ROWS = 1_000
# More rounds than this are taken in at once, as one history.
_ROUNDS_IN_TURN = 32
_LARGEST = largest_in(torch.float64)


class Table(NamedTuple):
    """Entries as the optimiser's tensors, a row for each."""

    entries: list[Entry]
    #: With their rounds as times, if they have no others.
    readings: Readings

    def rows(self, kept: Tensor) -> "Table":
        entries = list(itertools.compress(self.entries, kept.tolist()))
        return Table(entries, Readings(*(part[kept] for part in self.readings)))  # type: ignore[index]

    def flags(self, values: Sequence[bool]) -> Tensor:
        return self.readings.X.new_tensor(values, dtype=torch.bool)


class Translation:
    """A journal, in the terms of one search space and one set of goals."""

    def __init__(
        self,
        experiment: Experiment,
        space: ParameterSpace,
        goals: Goals,
        journal: Journal,
        by_clock: bool,
    ) -> None:
        self.experiment = experiment
        self.space = space
        self.goals = goals
        self.journal = journal
        self.ran = [entry for entry in journal.entries.values() if entry.ran]
        times = times_of(self.ran, by_clock)
        self.is_timed = times is not None
        values = [entry.round for entry in self.ran] if times is None else times.tolist()
        self.times: dict[Key, float] = {e.key: t for e, t in zip(self.ran, values, strict=True)}

    def latest(self, entries: Sequence[Entry], count: int) -> list[Entry]:
        """Of entries that ran, in the order that they have."""
        times = np.array([self.times[entry.key] for entry in entries])
        return [entries[i] for i in np.sort(times.argsort(kind="stable")[-count:])]

    def table(self, entries: Sequence[Entry]) -> Table:
        like = self.space.bounds
        X = self.space.encoded([entry.parameters(self.experiment) for entry in entries])
        shape = len(entries), len(self.goals.sums)
        Y = like.new_tensor([self.goals.outputs(e.result.means) for e in entries]).view(shape)
        Yvar = like.new_tensor([self.goals.variances(e.result.sems) for e in entries]).view(shape)
        times = like.new_tensor([self.times.get(entry.key, np.nan) for entry in entries])
        return Table(list(entries), Readings(X, usable(Y), Yvar.clamp_max(_LARGEST), times))

    def placed(self, entries: Sequence[Entry]) -> Table:
        """Those that have a place in the space."""
        table = self.table(entries)
        return table.rows(table.readings.X.isfinite().all(1))


def usable(Y: Tensor) -> Tensor:
    return Y.where(Y.abs() <= _LARGEST, torch.nan)


def teach(
    optimizer: DriftOptimizer, now: Translation, news: list[Entry], before: Translation | None
) -> None:
    """Give the model the `news`. If what it was told `before` no longer holds, it starts again.

    Args:
        before: None for an optimiser that was told something else.
    """
    told = {} if before is None else before.journal.entries
    for entry in news:
        if any(abs(mean) > _LARGEST for mean in entry.result.means.values()):
            message = f"trial {entry.trial} has an infinite or vast reading; it counts as missing"
            warnings.warn(message, stacklevel=2)
    fresh = [entry for entry in news if entry.ran and _is_fresh(entry, told.get(entry.key), now)]
    if before is None or any(entry.key in before.times for entry in news) or _moved(before, now):
        keys = {entry.key for entry in fresh}
        kept = now.latest([entry for entry in now.ran if entry.key not in keys], LATEST_ROWS)
        table = now.placed(kept)
        optimizer.relearn(table.readings, _lost(table), now.is_timed)
    table = now.placed(now.latest(fresh, MAX_ROWS_AT_ONCE))
    times = table.readings.times
    assert times is not None
    rounds = [times == time for time in times.unique()]
    if len(rounds) > _ROUNDS_IN_TURN:
        _learn(optimizer, table, table.flags([False] * len(times)), now.is_timed)
    else:
        for part in map(table.rows, rounds):
            # A trial may be completed before its reward comes. That is no reason to step less far.
            judged = table.flags([e.result.ending == FAILED for e in part.entries])
            judged |= part.readings.Y[:, 0].isfinite()
            asked = table.flags([entry.asked for entry in part.entries]) & judged
            _learn(optimizer, part, asked, now.is_timed)
    optimizer.go_to_round(now.journal.round)


def settle(optimizer: DriftOptimizer, now: Translation, news: list[Entry], before: Journal) -> None:
    """Move the dual or the bucket for the `news`, and note in the journal which cost a token."""
    news = [entry for entry in news if not entry.is_history]
    if not news:
        return
    table = now.table(news)
    X, Y, _, _ = table.readings
    blank = news[0].result._replace(ending=DROPPED, means={})
    earlier = [before.entries.get(entry.key, entry._replace(result=blank)) for entry in news]
    former = now.table(earlier).readings.Y
    held, was_held = (table.flags([_held_token(e) for e in each]) for each in (news, earlier))
    limits = optimizer.limits
    ruler = optimizer.store.ruler
    if not isinstance(limits, WithinBudget):
        limits.recount(X, Y, former, table.flags([entry.asked for entry in news]), ruler)
        return
    # A limit that has moved since does not judge a reading again.
    differs = ~Y[:, 1:].isclose(former[:, 1:], 0, 0, equal_nan=True).all(1) | (held != was_held)
    costs = limits.costs(X, Y, held, ruler)[differs].tolist()
    journal = now.journal
    for entry, cost in zip(table.rows(differs).entries, costs, strict=True):
        if cost and entry.charged_at is None:
            journal.entries[entry.key] = entry._replace(charged_at=journal.generated)
            limits.acquisition.charge(X.new_ones(()))
        elif not cost and entry.charged_at is not None:
            journal.entries[entry.key] = entry._replace(charged_at=None)
            charges = (other.charged_at for other in journal.entries.values())
            ages = [journal.generated - at for at in charges if at is not None]
            limits.refund(journal.generated - entry.charged_at, ages)


def _held_token(entry: Entry) -> bool:
    return entry.asked and entry.result.ending != DROPPED


def _is_fresh(entry: Entry, former: Entry | None, now: Translation) -> bool:
    """Whether the optimiser has yet to see its outcome."""
    if former is None or not former.ran:
        return True
    was, is_now = (now.goals.outputs(each.result.means)[0] for each in (former, entry))
    return bool(np.isnan(was) and not np.isnan(is_now))


def _moved(before: Translation, now: Translation) -> bool:
    """Whether a reading that was told has another time now."""
    read = (entry.key for entry in before.ran if entry.result.means)
    return any(before.times[key] != now.times.get(key) for key in read) or bool(
        before.ran and before.is_timed != now.is_timed
    )


def _lost(table: Table) -> Tensor:
    Y = table.readings.Y
    failed = table.flags([entry.result.ending == FAILED for entry in table.entries])
    return Y[:, 0].isnan() & (failed | Y.isnan().all(1))


def _learn(optimizer: DriftOptimizer, table: Table, asked: Tensor, is_timed: bool) -> None:
    readings = table.readings
    assert readings.times is not None
    if is_timed:
        optimizer.learn(readings, asked, torch.full_like(readings.times, torch.nan), _lost(table))
    else:
        optimizer.learn(readings._replace(times=None), asked, readings.times, _lost(table))
