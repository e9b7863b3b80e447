"""The drift node in Ax's JSON and SQL storage."""

import base64
import json
from typing import Any

from botbeam._migrations.ax_drift import node_of_version_1
from botbeam.ax.drift.journal import Entry, Journal, Result
from botbeam.ax.drift.node import DriftNode, Settings
from botbeam.ax.storage import caught_up, check_version, register, restore_trials
from botbeam.optim import DriftOptimizer

VERSION = 2


def register_node() -> None:
    register(DriftNode, "BotbeamDriftNode", _encode_node, _decode_node)


def _encode_node(node: DriftNode) -> dict[str, Any]:
    state = caught_up(node)
    journal = node.journal
    state |= {
        # As text, which Ax's storage does not round.
        "settings": json.dumps(node.settings),
        "journal": json.dumps([list(journal.entries.values()), journal.round, journal.generated]),
        "unlisted": node.unlisted,
        "layout": node.layout,
        "optimizer": node.optimizer and base64.b64encode(node.optimizer.to_bytes()).decode(),
    }
    return {"__type": "BotbeamDriftNode", "version": VERSION, "state": state}


def _decode_node(version: int, state: dict[str, Any]) -> DriftNode:
    check_version("node", version, VERSION)
    optimizer = None
    if state["optimizer"] is not None:
        content = base64.b64decode(state["optimizer"])
        optimizer = DriftOptimizer.from_bytes(content, "the saved botbeam node", "cpu")
    if version == 1:
        state = node_of_version_1(state, optimizer)
    node = DriftNode(Settings(*json.loads(state["settings"])))
    node.optimizer = optimizer
    node.layout = state["layout"]
    node.unlisted = state["unlisted"]
    rows, *counts = json.loads(state["journal"])
    entries = (Entry(trial, arm, Result(*result), *noted) for trial, arm, result, *noted in rows)
    node.journal = Journal({entry.key: entry for entry in entries}, *counts)
    restore_trials(node, state)
    return node
