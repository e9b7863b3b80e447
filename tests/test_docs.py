import ast
import itertools
import json
import re
import runpy
from pathlib import Path

import pytest

from tests.pages import execute, python_blocks

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Each package may import those before it.
LAYERS = [
    "radio",
    "tracking",
    "models",
    "acquisition",
    "io",
    "optim",
    "policies",
    "experiments",
    "ax",
    "cli",
]


def text_of(path):
    return path.read_text(encoding="utf-8")


def test_the_reference_pages_match_the_code():
    pages = runpy.run_path(str(ROOT / "docs/make_reference.py"))
    assert text_of(ROOT / "docs/api.md") == pages["api_page"](), "run `make docs`"
    assert text_of(ROOT / "docs/cli.md") == pages["cli_page"](), "run `make docs`"


def test_no_entry_of_the_reference_is_empty():
    blocks = [*text_of(ROOT / "docs/api.md").split("\n\n"), "#"]
    for entry, after in itertools.pairwise(blocks):
        if entry.startswith("**`"):
            assert not after.startswith(("**`", "#", "Inherited:")), entry
            # Python writes this docstring for a dataclass that has none.
            assert not after.startswith(entry[3:].partition("(")[0] + "("), entry


@pytest.mark.parametrize(
    ("variable", "kinds"),
    [
        ("tracker", ["BeamTracker"]),
        ("policy", ["DriftGPUCB", "RestartGPUCB", "Policy"]),
        ("radio", ["Environment"]),
        ("report", ["Report"]),
    ],
)
def test_the_reference_lists_the_members_that_the_pages_use(variable, kinds):
    sections = text_of(ROOT / "docs/api.md").split("\n### ")
    listed = "".join(section for section in sections if section.split("\n")[0] in kinds)
    for path in (*PAGES, *(ROOT / "tutorials").glob("*.ipynb")):
        for name in re.findall(rf"(?<![\w./-]){variable}\.([a-z]\w+)", text_of(path)):
            if name not in ("botbeam", "json", "md", "png", "py"):
                assert re.search(rf"[`.]{name}[`(]", listed), f"{variable}.{name} in {path.name}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_code_runs(page, tmp_path, monkeypatch):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", text_of(page)):
        assert (page.parent / target).exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", text_of(page.parent / target))
            assert anchor in [
                re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
            ]
    if page.name != "api.md":  # test_examples.py runs that one's
        monkeypatch.chdir(tmp_path)
        execute(python_blocks(text_of(page)), page.name)


TUTORIALS = {
    "1-track-a-beam": lambda ns: ns["figures"]["useful"] > 0.5,
    "2-the-paper-step-by-step": lambda ns: (
        ns["data"].restart_slot == len(ns["beams"]) == 200
        and sum(dual > 0 for dual in ns["duals"]) > 100
        and ns["excess"]["with the dual"] < 0.6 * ns["excess"]["without"]
        and [trial.regret.shape for trial in ns["trials"].values()] == [(32, 40)] * 4
    ),
    "3-an-ax-experiment": lambda ns: len(ns["resumed"].summarize()) == 120,
    "4-your-data-and-your-radio": lambda ns: (
        ns["report"].summary["beams"] == 64 and ns["tracker"].slot == 400
    ),
    "5-a-thousand-trials": lambda ns: ns["useful"].shape == (1000,),
    "6-pricing-with-no-beams": lambda ns: (
        abs(sum(ns["sales"]) / 200 - 0.4) < 0.02 and 1 < ns["overdraft"] <= 3
    ),
    "7-a-reactor-that-drifts": lambda ns: ns["share"] > 0.9 and ns["broken"] <= 7,
    "8-the-paper-as-one-batch": lambda ns: (
        ns["runs"]["ckb-ucb"].regret.shape == (256, 500)
        and ns["regrets"][0] > ns["regrets"].min() < ns["regrets"][-1]
    ),
    "9-learn-a-site": lambda ns: ns["losses"]["with the site"] < 0.7 * ns["losses"]["blind"],
}


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tutorials").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_tutorial_runs_and_shows_a_picture(path):
    cells = [cell for cell in json.loads(text_of(path))["cells"] if cell["cell_type"] == "code"]
    assert TUTORIALS[path.stem](execute(["".join(cell["source"]) for cell in cells], path.name))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(output["output_type"] == "error" for output in outputs)


def imported_by(path):
    for node in ast.walk(ast.parse(text_of(path))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_run_one_way():
    for path in (*ROOT.glob("botbeam/_core/*.py"), *ROOT.glob("botbeam/_runtime/*.py")):
        assert not any(
            rest and rest[0] in LAYERS for top, *rest in imported_by(path) if top == "botbeam"
        ), path
    for index, layer in enumerate(LAYERS):
        allowed = LAYERS[: index + 1]
        for path in (ROOT / "botbeam" / layer).rglob("*.py"):
            for top, *rest in imported_by(path):
                assert top != "ax" or layer == "ax", path
                if top == "botbeam" and rest and rest[0] in LAYERS:
                    assert rest[0] in allowed, path
