"""A set of the tracker's constants: the shipped one, or a file that `botbeam fit` wrote."""

import functools
import json
import math
import os
from collections.abc import Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from botbeam._core.checks import check_number
from botbeam._migrations.constants import changes
from botbeam._migrations.models import EARLIER
from botbeam.tracking.constants import ENTRIES, Choice, Filter

FORMAT = "botbeam-tuning"
VERSION = 2
#: Names the filter in saved files. Change it whenever the state or a constant changes its meaning.
MODEL = "paths-residual-6"
#: A constant may be this many times its start. Past that the filter can overflow.
RANGE = 100.0
_MOST_BYTES = 1_000_000


class Tuning(Mapping[str, float]):
    """Constants by name. They are checked, and cannot be changed."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        if unknown := sorted(set(values) - set(ENTRIES), key=str):
            raise ValueError(f"there is no constant {unknown[0]!r}; correct it or leave it out")
        self._values = {}
        for name in ENTRIES:
            value = values[name] if name in values else shipped()[name]
            least, most = bounds(name)
            self._values[name] = max(check_number(name, value, minimum=0, maximum=most), least)

    def __getitem__(self, name: str) -> float:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    @classmethod
    def of(cls, source: "TuningLike") -> "Tuning":
        """The shipped constants for None, or a file's. A mapping's stand in for some of them."""
        if source is None:
            return shipped()
        if isinstance(source, Mapping):
            return source if isinstance(source, Tuning) else cls(source)
        if not isinstance(source, str | os.PathLike):
            raise ValueError(f"tuning must be a file that `botbeam fit` wrote, got {source!r:.80}")
        with Path(source).open("rb") as file:
            return cls.parse(file.read(_MOST_BYTES), str(source))

    @classmethod
    def parse(cls, content: bytes, source: str) -> "Tuning":
        try:
            document = json.loads(content)
            if document["format"] != FORMAT:
                raise ValueError("it is in another format")
            if document["version"] > VERSION:
                raise ValueError("another release wrote it; run `botbeam fit` again")
            return cls.for_model(document["model"], dict(document["constants"]))
        except (KeyError, RecursionError, TypeError, ValueError) as error:
            detail = f"{error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(
                f"{source} is not a usable tuning file from `botbeam fit` ({detail})"
            ) from None

    @classmethod
    def for_model(cls, model: str, constants: Mapping[str, Any]) -> "Tuning":
        """From the constants that were saved under this `MODEL`, or under an earlier one."""
        if model != MODEL and model not in EARLIER:
            raise ValueError("another release wrote it; run `botbeam fit` again")
        return cls(constants if model == MODEL else _migrated(model, constants))

    def document(self, **facts: Any) -> dict[str, Any]:
        """A tuning file's content, with `facts` about how it was made."""
        header = {"format": FORMAT, "version": VERSION, "model": MODEL}
        return header | facts | {"constants": self._values}

    def filter(self, role: str) -> Filter:
        """The constants of a "target" or a "victim"."""
        values = {name: self.get(f"{name}.{role}", self.get(name)) for name in Filter._fields}
        return Filter(**{name: value for name, value in values.items() if value is not None})

    def choice(self) -> Choice:
        return Choice(*(self[name] for name in Choice._fields))


TuningLike = Mapping[str, float] | str | os.PathLike[str] | None


@functools.cache
def bounds(name: str) -> tuple[float, float]:
    """A smaller value counts as the first, so that 0 switches a part off. A larger is refused."""
    start = ENTRIES[name]
    return start / RANGE**3, 0.999 if start.is_share else start * RANGE


def starting(naive: bool = False) -> Tuning:
    """A `naive` start knows each constant only to the nearest power of ten, or as a half."""
    if not naive:
        return Tuning(ENTRIES)
    rough = {name: 10.0 ** round(math.log10(start)) for name, start in ENTRIES.items()}
    return Tuning(
        {n: min(value, 0.5) if ENTRIES[n].is_share else value for n, value in rough.items()}
    )


@functools.cache
def shipped() -> Tuning:
    file = resources.files("botbeam").joinpath("data/tuning.json")
    return Tuning.parse(file.read_bytes(), "the shipped tuning")


def _migrated(model: str, constants: Mapping[str, Any]) -> dict[str, float]:
    changed = changes(model, constants, shipped())
    return {name: min(value, bounds(name)[1]) for name, value in changed.items()}
