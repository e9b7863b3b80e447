"""Entries that the descriptions in earlier files lack."""

from collections.abc import Container
from typing import Any


def policy_header(header: dict[str, Any], arrays: Container[str]) -> dict[str, Any]:
    """Version 1 had no codebook's entry: only weights, or a number of beams."""
    if header["version"] > 1:
        return header
    kind = "weights" if "weights" in arrays else "ordered"
    return header | {"codebook": {"kind": kind, "shape": [header["beams"]]}}


def ax_node(version: int, state: dict[str, Any], beams: int) -> dict[str, Any]:
    """Version 1 had no IDs, since its beams were always numbered from 0."""
    return state if version > 1 else state | {"ids": list(range(beams))}
