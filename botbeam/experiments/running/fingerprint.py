"""Telling whether a kept result came from the same inputs and the same botbeam."""

import dataclasses
import functools
import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import torch

import botbeam

_FRONT_ENDS = ("ax", "cli")


def fingerprint(*values: Any) -> str:
    """A digest of settings by their content, the same in every process.

    A function or a class counts by its name alone, and a file's path by what the file holds.
    """
    return joblib.hash(_content(values, ()))


@functools.cache
def code_fingerprint(package: Path = Path(botbeam.__file__).parent) -> str:
    """The source and shipped data, which change between versions that have one number."""
    files = {path.relative_to(package).parts: path for path in package.rglob("*") if path.is_file()}
    return joblib.hash(
        {
            "/".join(parts): path.read_bytes().replace(b"\r\n", b"\n")
            for parts, path in files.items()
            if parts[0] not in _FRONT_ENDS and not any(p.startswith((".", "__pyc")) for p in parts)
        }
    )


def _content(value: Any, within: tuple[int, ...]) -> Any:
    """Plain values, since a pickled tensor holds its address and a local function has no pickle."""
    if id(value) in within:
        return "..."
    inner = functools.partial(_content, within=(*within, id(value)))
    if isinstance(value, torch.Tensor):
        value = value.numpy(force=True)
    if isinstance(value, np.ndarray):
        return inner(value.tolist()) if value.dtype.hasobject else value.copy()
    if isinstance(value, os.PathLike) and os.path.isfile(value):
        return Path(value).read_bytes()
    if isinstance(value, functools.partial):
        keywords = dict(value.keywords)
        if isinstance(keywords.get("tuning"), str):
            keywords["tuning"] = Path(keywords["tuning"])
        return inner((value.func, value.args, keywords))
    if inspect.isroutine(value) or inspect.isclass(value):
        return getattr(value, "__qualname__", "")
    if isinstance(value, Mapping):
        return {repr(key): inner(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, list | tuple):
        return [type(value).__qualname__, *map(inner, value)]
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return type(value).__qualname__, inner(fields)
    if isinstance(value, torch.nn.Module):
        return type(value).__qualname__, inner((_settings(value), value.state_dict()))
    if hasattr(value, "__dict__"):
        return type(value).__qualname__, inner(_settings(value)), _plain_repr(value)
    return _plain_repr(value)


def _settings(value: Any) -> dict[str, Any]:
    """Without private attributes and cached properties, which fill up as the object is used."""
    return {
        name: attribute
        for name, attribute in vars(value).items()
        if name[0] != "_"
        and not isinstance(getattr(type(value), name, None), functools.cached_property)
    }


def _plain_repr(value: Any) -> str:
    return type(value).__qualname__ if " at 0x" in repr(value) else repr(value)
