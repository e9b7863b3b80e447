"""The beam node in Ax's JSON and SQL storage."""

import base64
import warnings
from typing import Any

import botbeam
from botbeam._core.checks import Device, check_device
from botbeam._migrations import headers
from botbeam.ax.beams.node import BeamNode
from botbeam.ax.storage import caught_up, check_version, register, restore_trials

VERSION = 2


def register_node() -> None:
    register(BeamNode, "BotbeamNode", _encode_node, _decode_node)


def _encode_node(node: BeamNode) -> dict[str, Any]:
    state = caught_up(node) | {
        "kind": node.policy.saved_as,
        "policy": base64.b64encode(node.policy.to_bytes()).decode(),
        "device": str(node.policy.device),
        "victims": node.victims,
        "ids": list(node.ids),
        "failures": node.failures,
    }
    return {"__type": "BotbeamNode", "version": VERSION, "state": state}


def _decode_node(version: int, state: dict[str, Any]) -> BeamNode:
    check_version("node", version, VERSION)
    content = base64.b64decode(state["policy"])
    device = _device_or_cpu(state.get("device", "cpu"))
    classes = botbeam.BeamTracker, botbeam.RestartGPUCB, botbeam.DriftGPUCB
    kinds = {kind.saved_as: kind for kind in classes}
    policy = kinds[state["kind"]].from_bytes(content, "the saved botbeam node", device)
    node = BeamNode(policy)
    node.victims = state["victims"]
    node.failures = state["failures"]
    node.ids = tuple(headers.ax_node(version, state, len(policy.codebook))["ids"])
    restore_trials(node, state)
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
