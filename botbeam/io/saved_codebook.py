"""A codebook in a saved policy. It is kept as the user gave it, so any later model can use it."""

from typing import Any

from torch import Tensor

from botbeam.radio.codebook import Codebook

_PATTERN_ARRAYS = ("gains_db", "azimuth_deg", "elevation_deg")


def describe(codebook: Codebook, arrays: dict[str, Tensor], prefix: str = "") -> dict[str, Any]:
    """The codebook's entry for the header. Its arrays are added to `arrays`."""
    entry: dict[str, Any] = {"kind": codebook.kind, "shape": list(codebook.shape)}
    if codebook.weights is not None:
        arrays[f"{prefix}weights"] = codebook.weights
    if codebook.patterns is not None:
        arrays |= {prefix + name: getattr(codebook.patterns, name) for name in _PATTERN_ARRAYS}
    for name, side in (("transmit", codebook.transmit), ("receive", codebook.receive)):
        if side is not None:
            entry[name] = describe(side, arrays, f"{name}/")
    return entry


def rebuild(entry: dict[str, Any], arrays: dict[str, Tensor], prefix: str = "") -> Codebook:
    """The codebook that `describe` gave this entry."""
    match entry["kind"]:
        case "weights":
            return Codebook(arrays[f"{prefix}weights"])
        case "ordered":
            return Codebook(*entry["shape"])
        case "grid":
            return Codebook.grid(*entry["shape"][::-1])
        case "unordered":
            return Codebook.unordered(*entry["shape"])
        case "patterns":
            return Codebook.from_patterns(*(arrays[prefix + name] for name in _PATTERN_ARRAYS))
        case "pairs":
            sides = ("transmit", "receive")
            return Codebook.pairs(*(rebuild(entry[s], arrays, f"{s}/") for s in sides))
    raise ValueError(f"its codebook is of an unknown kind, {entry['kind']!r}")
