"""Writes api.md and cli.md from the code. A test fails if they are out of date."""

import argparse
import importlib
import inspect
import re
from pathlib import Path

from botbeam.cli.parser import build_parser

MODULES = ("", ".radio", ".policies", ".models", ".acquisition", ".experiments", ".io", ".ax")
NOTICE = "<!-- Written by `make docs`. Edit the code instead. -->"
STAND_INS = """The examples under one heading run in order, with `torch` and this page's names
imported. Some take these for granted:

| Name | Stands for |
|---|---|
| `sweeps_dbm`, `sweeps.csv` | a log of 40 sweeps of 64 beams |
| `positions_m` | where the user was in each of them, `[40, 2]` |
| `phases.csv` | a row of phases for each beam |
| `radio` | an `Environment`, such as `SCENARIOS["walking"].environment()` |
| `model`, `choices` | a BoTorch model of a reward and a constraint, and its points `[n, 1]` |
| `client`, `beam_client` | Ax clients, whose parameters are a `power` and a `beam` |"""
EXAMPLES = """```sh
botbeam demo --out demo
botbeam replay target.csv --victim victim.csv --threshold -70 --unit dBm --out replay
botbeam replay channel.npy --codebook steering:64 --threshold -88 --threshold -90 --unit dB
botbeam compare --quick --add my_policies:Greedy --out compare
botbeam study --scenarios walking driving --policies tracker sweep --seeds 20 --out study
```

`demo` writes `summary.json`, `machine.png` of the optimiser, and `demo.png` of three policies on a
street. `replay` writes `summary.json`, `curves.png` and a heat map for each policy. A mistake gets
one line on standard error, and exit status 2.
[Files](files.md) covers what `replay` reads,
[Comparison](comparison.md) covers `compare`, and [Batches and studies](scale.md) covers `study`."""


def api_page() -> str:
    parts = [
        "# API reference",
        NOTICE,
        "What is listed here is kept in every later release. The rest is internal.",
        STAND_INS,
    ]
    seen: set[object] = set()
    modules = [importlib.import_module(f"botbeam{name}") for name in MODULES]
    exported = {value for m in modules for name in m.__all__ if callable(value := getattr(m, name))}
    for module in modules:
        parts += [f"## `{module.__name__}`", inspect.getdoc(module) or ""]
        for name in module.__all__:
            value = getattr(module, name)
            if isinstance(value, dict):
                parts += [
                    f"### {name}",
                    "A dict with the keys " + ", ".join(f"`{key}`" for key in value) + ".",
                ]
            elif value in seen:
                parts += [f"### {name}", "As above."]
            else:
                seen.add(value)
                parts += [
                    f"### {name}",
                    *_described(name, value, value.__doc__),
                    *_members(value, seen, exported),
                ]
    return "\n\n".join(filter(None, parts)) + "\n"


def cli_page() -> str:
    parts = ["# Command line", NOTICE, EXAMPLES]
    commands = next(a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        rows = ["| Argument | Meaning |", "|---|---|"]
        for action in command._actions[1:]:
            value = action.metavar or (
                " or ".join(action.choices) if action.choices else action.dest.upper()
            )
            usage = [
                ", ".join(action.option_strings),
                value * (action.nargs != 0),
                "…" * (action.nargs == "+"),
            ]
            rows.append(f"| `{' '.join(filter(None, usage))}` | {action.help} |")
        parts += [
            f"## `botbeam {name}`",
            f"{command.description[0].upper()}{command.description[1:]}.",
            "\n".join(rows),
        ]
    return "\n\n".join(parts) + "\n"


def _members(kind: object, seen: set[object], exported: set[object]) -> list[str]:
    """A class's own and inherited members, each described once."""
    parts, names, shared = [], set(), []
    for owner in getattr(kind, "__mro__", ()):
        if owner is not kind and owner in exported:
            shared += [f"`{name}`" for name in _attributes(owner)]
        for name, member in vars(owner).items():
            documented = isinstance(member, property | classmethod) or inspect.isfunction(member)
            if (
                not owner.__module__.startswith("botbeam")
                or name[0] == "_"
                or name in names
                or not documented
            ):
                continue
            if not member.__doc__:
                continue
            names.add(name)
            if member in seen or (owner is not kind and owner in exported):
                shared.append(f"`{name}`")
            else:
                seen.add(member)
                parts += _described(f"{kind.__name__}.{name}", getattr(kind, name), member.__doc__)
    return parts + [f"Inherited: {', '.join(shared)}."] * bool(shared)


def _attributes(kind: type) -> list[str]:
    """The names in the docstring's Attributes section."""
    _, _, section = inspect.cleandoc(kind.__doc__ or "").partition("Attributes:\n")
    return re.findall(r"(?m)^    (\w+):", section.partition("\n\n")[0])


def _described(name: str, value: object, docstring: str | None) -> list[str]:
    """The docstring comes apart, since an override may rely on that of its base."""
    arguments = ""
    if callable(value):
        signature = inspect.signature(value)
        kept = [
            p.replace(annotation=p.empty)
            for p in signature.parameters.values()
            if p.name != "self" and p.name[0] != "_"
        ]
        arguments = str(inspect.Signature(kept)).replace("<class '", "").replace("'>", "")
        arguments = re.sub(r"botbeam[\w.]*\.(?=[A-Z])", "", arguments).replace("<factory>", "…")
    return [f"**`{name}{arguments}`**", _markdown(inspect.cleandoc(docstring or ""))]


def _markdown(docstring: str) -> str:
    """Turn a docstring's sections into lists and code blocks."""
    blocks = []
    for block in docstring.split("\n\n"):
        title, _, body = block.partition(":\n")
        if title == "Example":
            block = "```python\n" + re.sub(r"(?m)^    (>>>|\.\.\.) ", "", body) + "\n```"
        elif title in ("Args", "Attributes", "Raises"):
            items = re.sub(r"(?m)^    (\w+):", r"- `\1`:", body).replace("\n        ", " ")
            block = items if title == "Args" else f"{title}:\n\n{items}"
        blocks.append(block)
    return "\n\n".join(blocks)


if __name__ == "__main__":
    for page, text in (("api.md", api_page()), ("cli.md", cli_page())):
        Path(__file__).with_name(page).write_text(text, encoding="utf-8")
