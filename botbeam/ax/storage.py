"""Teaching Ax's JSON and SQL storage to save the nodes."""

import base64
import json
import warnings
from contextlib import suppress
from datetime import datetime
from typing import Any

from ax.exceptions.core import UnsupportedError
from ax.storage.json_store.registry import CORE_DECODER_REGISTRY, CORE_ENCODER_REGISTRY

from botbeam._core.checks import Device, check_device
from botbeam._migrations import headers
from botbeam.ax.base_node import TrialNode, refresh
from botbeam.ax.drift_node import DriftNode
from botbeam.ax.node import BeamNode
from botbeam.ax.trials import Receipt
from botbeam.optim import DriftOptimizer
from botbeam.policies import BeamTracker, RestartGPUCB

VERSION = 2
# Version 1 had only the readings, and no number.
RECEIPT_VERSION = 2
DRIFT_VERSION = 1
POLICY_KINDS = {kind.saved_as: kind for kind in (BeamTracker, RestartGPUCB)}


def register() -> None:
    for kind, name, encode, decode in (
        (BeamNode, "BotbeamNode", _encode_node, _decode_node),
        (DriftNode, "BotbeamDriftNode", _encode_drift_node, _decode_drift_node),
        (Receipt, "BotbeamReceipt", _encode_receipt, _decode_receipt),
    ):
        CORE_ENCODER_REGISTRY[kind] = encode
        CORE_DECODER_REGISTRY[name] = decode


def _caught_up(node: TrialNode) -> dict[str, Any]:
    """Take in the finished trials, and say which trials are left."""
    if node.experiment_or_none is not None:
        # Ax is about to round the readings. It has also emptied the user's file already, so an
        # experiment that cannot be served must not fail here.
        with suppress(UnsupportedError, ValueError):
            node.catch_up(node.experiment_or_none)
    return {"trials_seen": node.trials_seen, "waiting": list(node.waiting)}


def _restore_trials(node: TrialNode, state: dict[str, Any]) -> None:
    node.trials_seen = state["trials_seen"]
    node.waiting = dict.fromkeys(state["waiting"], 0)


def _encode_node(node: BeamNode) -> dict[str, Any]:
    state = _caught_up(node) | {
        "kind": node.policy.saved_as,
        "policy": base64.b64encode(node.policy.to_bytes()).decode(),
        "device": str(node.policy.device),
        "victims": node.victims,
        "ids": list(node.ids),
        "failures": node.failures,
    }
    return {"__type": "BotbeamNode", "version": VERSION, "state": state}


def _decode_node(version: int, state: dict[str, Any]) -> BeamNode:
    _check_version("node", version, VERSION)
    content = base64.b64decode(state["policy"])
    device = _device_or_cpu(state.get("device", "cpu"))
    policy = POLICY_KINDS[state["kind"]].from_bytes(content, "the saved botbeam node", device)
    node = BeamNode(policy)
    node.victims = state["victims"]
    node.failures = state["failures"]
    node.ids = tuple(headers.ax_node(version, state, len(policy.codebook))["ids"])
    _restore_trials(node, state)
    return node


def _device_or_cpu(saved: str) -> Device:
    try:
        return check_device(saved)
    except ValueError:
        warnings.warn(
            f"the saved botbeam policy was on {saved}, which is not available here, so it goes on "
            "on the CPU",
            stacklevel=2,
        )
        return "cpu"


def _encode_drift_node(node: DriftNode) -> dict[str, Any]:
    state = _caught_up(node) | {
        # As text, which Ax's storage does not round.
        "settings": json.dumps(node.settings),
        "layout": node.layout,
        "optimizer": node.optimizer and base64.b64encode(node.optimizer._to_bytes()).decode(),
    }
    return {"__type": "BotbeamDriftNode", "version": DRIFT_VERSION, "state": state}


def _decode_drift_node(version: int, state: dict[str, Any]) -> DriftNode:
    _check_version("node", version, DRIFT_VERSION)
    node = DriftNode(json.loads(state["settings"]))
    node.layout = state["layout"]
    if state["optimizer"] is not None:
        content = base64.b64decode(state["optimizer"])
        node.optimizer = DriftOptimizer._from_bytes(content, "the saved botbeam node", "cpu")
    _restore_trials(node, state)
    return node


def _encode_receipt(receipt: Receipt) -> dict[str, Any]:
    refresh(receipt)
    return {
        "__type": "BotbeamReceipt",
        "version": RECEIPT_VERSION,
        "readings": json.dumps(receipt.readings),
        "completed": receipt.completed and receipt.completed.isoformat(),
    }


def _decode_receipt(
    readings: str, completed: str | None = None, version: int = 1, **later: Any
) -> Receipt:
    _check_version("trial", version, RECEIPT_VERSION)
    return Receipt(json.loads(readings), datetime.fromisoformat(completed) if completed else None)


def _check_version(what: str, version: int, newest: int) -> None:
    if version > newest:
        raise ValueError(
            f"the saved botbeam {what} has version {version}; upgrade botbeam to open it"
        )
