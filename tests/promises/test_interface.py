import argparse
from types import SimpleNamespace

import pytest

from tests.promises.interface import current_interface, describe_commands, describe_modules
from tests.promises.record import add_to_record, breaks, read_record


def test_all_that_was_released_is_still_offered():
    assert breaks(read_record(), current_interface()) == []


def test_the_record_holds_only_what_the_manual_shows():
    current = current_interface()
    assert [name for name in read_record() if current[name].get("internal")] == []


def described(value):
    return describe_modules([SimpleNamespace(__name__="m", __all__=["x"], x=value)])


def released(a, b=1, *, names=("p", "q"), **more): ...


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (lambda a, b=1, c=0, *, d=0, names=("p", "r", "q"), **more: 0, None),
        (lambda a=0, b=1, names=("p", "q"), **others: 0, None),
        (lambda a, *, names=("p", "q"), **more: 0, "has lost b"),
        (lambda z, b=1, *, names=("p", "q"), **more: 0, "has lost a"),
        (lambda a, c=0, b=1, *, names=("p", "q"), **more: 0, "b is no longer argument 2"),
        (lambda a, *, b=1, names=("p", "q"), **more: 0, "b is no longer argument 2"),
        (lambda a, b=2, *, names=("p", "q"), **more: 0, "b's default went from 1 to 2"),
        (lambda a, b, *, names=("p", "q"), **more: 0, "b's default went from 1 to nothing"),
        (lambda a, b=1, *, names=("p",), **more: 0, "names's default"),
        (lambda a, b=1, *, c, names=("p", "q"), **more: 0, "now requires c"),
        (lambda a, b=1, *, names=("p", "q"): 0, "no longer takes **arguments"),
        (3, "is now a value"),
    ],
)
def test_a_signature_may_only_widen(function, fault):
    found = breaks(described(released), described(function))
    assert fault in "".join(found) if fault else found == []


class Released:
    """Its `count` is public."""

    def __init__(self):
        self.count, self.scratch = 0, 0

    @property
    def dial(self):
        """A setting."""

    @dial.setter
    def dial(self, value): ...

    def ask(self):
        """A method."""


class Reworked:
    count = property(lambda self: 0)

    def __init__(self):
        self.dial = 1

    def ask(self): ...


class Broken:
    dial = property(lambda self: 0)


def test_members_may_be_reworked_but_not_lost(tmp_path):
    add_to_record(described(Released), tmp_path / "record")
    record = read_record(tmp_path / "record")
    assert breaks(record, described(Reworked)) == []
    assert breaks(record, described(Broken)) == [
        "m.x.ask: is gone",
        "m.x.count: is gone",
        "m.x.dial: is no longer settable",
    ]


def command(*names, **options):
    parser = argparse.ArgumentParser(prog="tool")
    parser.add_subparsers().add_parser("run").add_argument(*names, **options)
    return describe_commands(parser)


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ({"type": int}, {"type": float, "nargs": "+"}, None),
        ({"choices": ["a"], "required": True}, {"choices": ["a", "b"]}, None),
        ({"type": float}, {"type": int}, "no longer takes 2.5"),
        ({"choices": ["a", "b"]}, {"choices": ["a"]}, "no longer takes b"),
        ({}, {"choices": ["a"]}, "no longer takes"),
        ({"default": 1}, {"default": 2}, "default went from 1 to 2"),
        ({"action": "append"}, {}, "no longer repeatable"),
        ({"nargs": "+"}, {}, "nargs"),
        ({}, {"required": True}, "now requires --flag"),
    ],
)
def test_a_flag_may_only_widen(old, new, fault):
    found = breaks(command("--flag", **old), command("--flag", **new))
    assert fault in "".join(found) if fault else found == []


def test_a_name_leaves_the_record_only_with_an_upgrade_step(tmp_path):
    path = tmp_path / "record"
    add_to_record(command("--old"), path)
    assert add_to_record(command("--old", "--new"), path) == ["tool run --new"]
    before = read_record(path)
    with pytest.raises(ValueError, match="tool run --old: is gone"):
        add_to_record(command("--new"), path)
    assert read_record(path) == before
    add_to_record(command("--new"), path, "Write `--new` for `--old`.")
    assert "tool run --old" not in read_record(path)
