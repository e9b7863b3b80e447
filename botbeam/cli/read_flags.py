"""A flag for each field of `ReadOptions`, from the field's type and its docstring."""

import dataclasses
import inspect
import re
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections import defaultdict
from typing import Any

from botbeam.io.options import ReadOptions


def add_read_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reading the files").add_argument
    section = (inspect.getdoc(ReadOptions) or "").replace("\n        ", " ")
    meanings = dict(re.findall(r"(?m)^    (\w+): (.*)\.$", section))
    for option in dataclasses.fields(ReadOptions):
        flag = dict(_BY_TYPE[str(option.type).removesuffix(" | None")])
        if option.type == "bool":
            flag = {"action": "store_true"}
        if option.name == "key":
            flag = {"action": "append", "default": None}
        meaning = meanings.get(option.name, "")
        meaning = meaning[:1].lower() + meaning[1:]
        if flag.get("action") == "append":
            meaning += "; repeatable" + ", once for each file" * (option.name == "key")
            flag.setdefault("default", [])
        given = {"metavar": option.metadata["shown"], "choices": option.metadata["choices"]}
        flag |= {name: value for name, value in given.items() if value}
        flag.setdefault("default", option.default)
        add(f"--{option.name.replace('_', '-')}", help=meaning, **flag)


def read_arguments(options: Namespace) -> dict[str, Any]:
    """The fields that the flags give. `key` is a list, with one for all files or for each."""
    from botbeam.radio import AntennaArray

    if options.array and len(options.array) > 2:
        raise ValueError("--array is COLUMNS or COLUMNSxROWS, such as 16 or 8x8")
    picks = by_name(options.pick)
    for axis, indices in picks.items():
        if len(set(indices)) > 1:
            raise ValueError(f"--pick takes one index of {axis}, but has {indices}; choose one")
    names = [option.name for option in dataclasses.fields(ReadOptions)]
    return {name: getattr(options, name) for name in names} | {
        "pick": dict(options.pick),
        "where": by_name(options.where),
        "array": options.array and AntennaArray(*options.array),
    }


def by_name(pairs: list[tuple[str, Any]]) -> dict[str, list[Any]]:
    """All the values that a repeated flag gave for each name."""
    found = defaultdict(list)
    for name, value in pairs:
        found[name].append(value)
    return dict(found)


def integers(text: str) -> list[int]:
    return [int(part) for part in text.lower().replace("x", ",").split(",")]


def assignment(text: str) -> tuple[str, int]:
    name, _, index = text.partition("=")
    return name, int(index)


def level_or_none(text: str) -> float | str:
    return "none" if text.lower() == "none" else float(text)


def condition(text: str) -> tuple[str, str]:
    name, value = text.rsplit("=", 1)
    return name, value


def span(text: str) -> tuple[int | None, int | None]:
    start, stop = (int(end) if end else None for end in text.split(":"))
    return start, stop


_BY_TYPE: dict[str, dict[str, Any]] = {
    "str": {},
    "int": {"type": int},
    "float": {"type": float},
    "bool": {"action": BooleanOptionalAction},
    "float | str": {"type": level_or_none},
    "AntennaArray": {"type": integers},
    "Sequence[int | None]": {"type": span},
    "Sequence[Sequence[int]]": {"type": integers, "action": "append"},
    "Mapping[str, int]": {"type": assignment, "action": "append"},
    "Mapping[str, Any]": {"type": condition, "action": "append"},
}
