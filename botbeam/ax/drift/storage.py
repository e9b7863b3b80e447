"""The drift node in Ax's JSON and SQL storage."""

import base64
import json
from typing import Any

from botbeam.ax.drift.node import DriftNode
from botbeam.ax.storage import caught_up, check_version, register, restore_trials
from botbeam.optim import DriftOptimizer

VERSION = 1


def register_node() -> None:
    register(DriftNode, "BotbeamDriftNode", _encode_node, _decode_node)


def _encode_node(node: DriftNode) -> dict[str, Any]:
    state = caught_up(node) | {
        # As text, which Ax's storage does not round.
        "settings": json.dumps(node.settings),
        "layout": node.layout,
        "optimizer": node.optimizer and base64.b64encode(node.optimizer._to_bytes()).decode(),
    }
    return {"__type": "BotbeamDriftNode", "version": VERSION, "state": state}


def _decode_node(version: int, state: dict[str, Any]) -> DriftNode:
    check_version("node", version, VERSION)
    node = DriftNode(json.loads(state["settings"]))
    node.layout = state["layout"]
    if state["optimizer"] is not None:
        content = base64.b64decode(state["optimizer"])
        node.optimizer = DriftOptimizer._from_bytes(content, "the saved botbeam node", "cpu")
    restore_trials(node, state)
    return node
