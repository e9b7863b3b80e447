"""An Ax drift node of version 1, which had no journal: it knew only which trials it had seen."""

import json
from typing import Any

from botbeam.ax.drift.journal import Entry, Journal
from botbeam.ax.drift.telling import Translation
from botbeam.ax.trials import unrounded
from botbeam.optim import DriftOptimizer

# When its tokens were charged is not known. The bucket has made up for any as old as this.
_LONG_AGO = -1e12


def node_of_version_1(state: dict[str, Any], optimizer: DriftOptimizer | None) -> dict[str, Any]:
    settings = json.loads(state["settings"]) | {"search": "everywhere"}
    safe_action = settings.pop("safe_action")
    return state | {
        "settings": json.dumps([settings, safe_action]),
        "journal": json.dumps([[], 0, optimizer.rounds if optimizer else 0]),
        "unlisted": sorted(set(range(state["trials_seen"])) - set(state["waiting"])),
    }


def journal_of(
    whole: Translation, taken_in: list[int], optimizer: DriftOptimizer, has_rows: bool
) -> Journal:
    """The entries of those trials, out of the `whole` experiment's.

    Args:
        has_rows: Whether the optimiser is the one that was saved, and so has the exact readings.
    """
    indices = set(taken_in)
    entries = [entry for entry in whole.journal.entries.values() if entry.trial in indices]
    first_asked = next((i for i, entry in enumerate(entries) if entry.asked), len(entries))
    table = whole.table(entries)
    X, Y, _, _ = table.readings
    thresholds = optimizer.store.ruler.thresholds[1:]
    unread = Y[:, 1:].isnan().any(1) & table.flags([e.asked and e.ran for e in entries])
    costs = ((Y[:, 1:] > thresholds).any(1) | unread).tolist()
    journal = Journal(round=max((e.round + 1 for e in entries), default=0))
    journal.generated = whole.journal.generated
    for place, entry in enumerate(entries):
        if has_rows and not entry.asked:
            same_point = (X[place] == optimizer.store.rows.X.T).all(1)
            entry = _exact(entry, optimizer.store.rows.raw.T[same_point].tolist(), whole)
        is_history = place < first_asked
        charged_at = _LONG_AGO if costs[place] and not is_history else None
        journal.entries[entry.key] = entry._replace(is_history=is_history, charged_at=charged_at)
    return journal


def _exact(entry: Entry, rows: list[list[float]], whole: Translation) -> Entry:
    """Ax has rounded the readings of an attached trial, and the optimiser's `rows` have not."""
    means = dict(entry.result.means)
    for row in rows:
        for ((name, weight), *others), output in zip(whole.goals.sums, row, strict=True):
            if name in means and not others and weight:
                means[name] = unrounded(means[name], output / weight)
    return entry._replace(result=entry.result._replace(means=means))
