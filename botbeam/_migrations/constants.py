"""What a user changed of an earlier model's constants, under today's names."""

import functools
import json
import math
from collections import defaultdict
from collections.abc import Mapping
from importlib import resources
from typing import Any

from botbeam._core.checks import check_number
from botbeam._migrations.models import EARLIER, RENAMED


def changes(model: str, saved: Mapping[str, Any], today: Mapping[str, float]) -> dict[str, float]:
    """The constants in `saved` that differ from those that `model` was shipped with.

    Where several old constants are one today, it takes their geometric mean. Those of parts that
    are gone have nothing left to act on.
    """
    before = _shipped_with(model)
    if unknown := sorted(set(saved) - set(before) - set(today)):
        raise ValueError(f"there is no constant {unknown[0]!r}; correct it or leave it out")
    values = before | {n: check_number(n, value, minimum=0) for n, value in saved.items()}
    heirs = defaultdict(list)
    # A victim's scale now moves at one rate, up or down.
    for old in before.keys() - {"rise.victim"}:
        stem, dot, role = old.partition(".")
        stem = RENAMED.get(stem, stem)
        heirs[stem + dot + role if stem + dot + role in today else stem].append(old)
    changed = {}
    for name, olds in heirs.items():
        if name in today and any(values[old] != before[old] for old in olds):
            rescaled = name in EARLIER[model].rescaled
            units = [today[name] / before[old] if rescaled else 1 for old in olds]
            product = math.prod(values[old] * unit for old, unit in zip(olds, units, strict=True))
            changed[name] = product ** (1 / len(olds))
    return changed


@functools.cache
def _shipped_with(model: str) -> dict[str, float]:
    file = resources.files("botbeam").joinpath(f"data/{EARLIER[model].shipped}")
    return json.loads(file.read_bytes())["constants"]
