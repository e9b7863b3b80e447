"""The record of what the manual shows. `make record` brings it up to date."""

import ast
import json
import re
import sys
from pathlib import Path

from tests.promises.interface import current_interface

RECORD = Path(__file__).with_name("released.json")
UPGRADING = Path(__file__).parents[2] / "docs/upgrading.md"
# argparse's `nargs`, and those that take all that it does.
WIDER_COUNTS = {None: ("?", "+", "*"), "?": ("*",), "+": ("*",)}


def read_record(path=RECORD):
    return json.loads(path.read_text(encoding="utf-8"))


def breaks(released, current, upgrading=""):
    """A line for each way in which a program written against `released` could now fail.

    A name may go once the text of `upgrading` has it.
    """
    return [
        f"{name}: {fault}"
        for name, old in released.items()
        if name in current or f"`{re.split('[. ]', name)[-1]}`" not in upgrading
        for fault in (_faults(old, current[name]) if name in current else ["is gone"])
    ]


def add_to_record(current, path=RECORD, upgrading=""):
    """Record the names that the manual shows, and return those that are new or wider."""
    released = read_record(path) if path.exists() else {}
    if faults := breaks(released, current, upgrading):
        raise ValueError("\n".join(["put these right first:", *faults]))
    offered = {
        name: {key: value for key, value in entry.items() if key != "internal"}
        for name, entry in current.items()
        if not entry.get("internal")
    }
    for name, entry in released.items():
        if entry.get("settable") and name in offered:
            offered[name]["settable"] = True
    lines = (f"{json.dumps(name)}: {json.dumps(offered[name])}" for name in sorted(offered))
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    return [name for name in sorted(offered) if offered[name] != released.get(name)]


def _faults(old, new):
    if old["kind"] != new["kind"]:
        yield f"was a {old['kind']}, and is now a {new['kind']}"
        return
    if "parameters" in old:
        yield from _signature_faults(old["parameters"], new["parameters"])
    for key, loss in (("bases", "is no longer a"), ("takes", "no longer takes")):
        yield from (f"{loss} {item}" for item in old.get(key, ()) if item not in new[key])
    for key, gain in (("abstract", "makes subclasses define"), ("required", "now requires")):
        yield from (f"{gain} {item}" for item in new.get(key, ()) if item not in old[key])
    for key in ("settable", "repeatable"):
        if old.get(key) and new[key] is False:
            yield f"is no longer {key}"
    if old.get("of") != new.get("of"):
        yield f"is no longer {old['of']}"
    if old["kind"] == "flag":
        yield from _flag_faults(old, new)


def _flag_faults(old, new):
    if new["values"] not in (old["values"], *WIDER_COUNTS.get(old["values"], ())):
        yield f"its nargs went from {old['values']} to {new['values']}"
    if old["default"] != new["default"]:
        yield f"its default went from {old['default']} to {new['default']}"
    if old["choices"] and new["choices"]:
        yield from (f"no longer takes {c}" for c in old["choices"] if c not in new["choices"])


def _signature_faults(old, new):
    (old_order, old_defaults), (new_order, new_defaults) = _parsed(old), _parsed(new)
    for stars in (1, 2):
        if _gathers(old, stars) and not _gathers(new, stars):
            yield f"no longer takes {'*' * stars}arguments"
    for position, name in enumerate(old_order):
        if name in new_defaults and new_order[position : position + 1] != [name]:
            yield f"{name} is no longer argument {position + 1}"
    for name, default in old_defaults.items():
        if name not in new_defaults:
            yield f"has lost {name}"
        elif default is not None and not _same_default(default, new_defaults[name]):
            yield f"{name}'s default went from {default} to {new_defaults[name] or 'nothing'}"
    for name, default in new_defaults.items():
        if default is None and name not in old_defaults:
            yield f"now requires {name}"


def _parsed(parameters):
    """The positional names in order, and every name's default or None."""
    starred = next((i for i, part in enumerate(parameters) if part[0] == "*"), len(parameters))
    pairs = [part.partition("=") for part in parameters]
    return [name for name, _, _ in pairs[:starred]], {
        name: default or None for name, _, default in pairs if name[0] != "*"
    }


def _gathers(parameters, stars):
    return any(part != "*" and len(part) - len(part.lstrip("*")) == stars for part in parameters)


def _same_default(old, new):
    """A default that lists a catalogue's names grows with the catalogue."""
    if old.startswith("('") and (new or "").startswith("('"):
        return set(ast.literal_eval(old)) <= set(ast.literal_eval(new))
    return old == new


if __name__ == "__main__":
    try:
        steps = UPGRADING.read_text(encoding="utf-8")
        print("\n".join(add_to_record(current_interface(), upgrading=steps)) or "Nothing is new.")
    except ValueError as error:
        sys.exit(str(error))
