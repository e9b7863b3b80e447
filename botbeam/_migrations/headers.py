"""Entries that the descriptions in earlier files lack."""

from collections.abc import Container
from typing import Any

import torch
from torch import Tensor


def policy_header(header: dict[str, Any], arrays: Container[str]) -> dict[str, Any]:
    """Version 1 had no codebook's entry: only weights, or a number of beams."""
    if header["version"] > 1:
        return header
    kind = "weights" if "weights" in arrays else "ordered"
    return header | {"codebook": {"kind": kind, "shape": [header["beams"]]}}


def ax_node(version: int, state: dict[str, Any], beams: int) -> dict[str, Any]:
    """Version 1 had no IDs, since its beams were always numbered from 0."""
    return state if version > 1 else state | {"ids": list(range(beams))}


def ax_receipt(fields: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had only the readings, and no number. Version 2 had no round."""
    return {"version": 1, "completed": None, "round": None} | fields


def paper_model(state: dict[str, Tensor]) -> dict[str, Tensor]:
    """The first `state_dict`s of `RestartGPUCB`'s model had no number."""
    return {"version": torch.ones((), dtype=torch.long, device="cpu")} | state


def acquisition(state: dict[str, Any], prefix: str, own: dict[str, Tensor]) -> None:
    """Give a `state_dict` those of its function's `own` buffers that came later, as zeros."""
    for name in own.keys() & {"dual_rate", "doubted", "borne", "wariness", "margin"}:
        state.setdefault(prefix + name, torch.zeros_like(own[name]))
