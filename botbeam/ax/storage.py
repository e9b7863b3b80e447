"""Teaching Ax's JSON and SQL storage to save the nodes: the part that they share."""

import json
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import Any

from ax.exceptions.core import UnsupportedError
from ax.storage.json_store.registry import CORE_DECODER_REGISTRY, CORE_ENCODER_REGISTRY

from botbeam._migrations import headers
from botbeam.ax.base_node import TrialNode, refresh
from botbeam.ax.trials import Receipt

RECEIPT_VERSION = 3


def register(kind: type, name: str, encode: Callable[..., Any], decode: Callable[..., Any]) -> None:
    """`name` is the "__type" that `encode` writes, by which Ax finds `decode`."""
    CORE_ENCODER_REGISTRY[kind] = encode
    CORE_DECODER_REGISTRY[name] = decode


def register_receipt() -> None:
    register(Receipt, "BotbeamReceipt", _encode_receipt, _decode_receipt)


def caught_up(node: TrialNode) -> dict[str, Any]:
    """Take in the finished trials, and say which trials are left."""
    if node.experiment_or_none is not None:
        # Ax is about to round the readings. It has also emptied the user's file already, so an
        # experiment that cannot be served must not fail here.
        with suppress(UnsupportedError, ValueError):
            node.catch_up(node.experiment_or_none)
    return {"trials_seen": node.trials_seen, "waiting": list(node.waiting)}


def restore_trials(node: TrialNode, state: dict[str, Any]) -> None:
    node.trials_seen = state["trials_seen"]
    node.waiting = dict.fromkeys(state["waiting"], 0)


def _encode_receipt(receipt: Receipt) -> dict[str, Any]:
    refresh(receipt)
    return {
        "__type": "BotbeamReceipt",
        "version": RECEIPT_VERSION,
        "readings": json.dumps(receipt.readings),
        "completed": receipt.completed and receipt.completed.isoformat(),
        "round": receipt.round,
    }


def _decode_receipt(**saved: Any) -> Receipt:
    fields = headers.ax_receipt(saved)
    check_version("trial", fields["version"], RECEIPT_VERSION)
    time = datetime.fromisoformat(fields["completed"]) if fields["completed"] else None
    return Receipt(json.loads(fields["readings"]), time, fields["round"])


def check_version(what: str, version: int, newest: int) -> None:
    if version > newest:
        raise ValueError(
            f"the saved botbeam {what} has version {version}; upgrade botbeam to open it"
        )
