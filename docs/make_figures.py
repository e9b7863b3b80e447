"""Run the comparison and the demo, and put their figures and pictures in the pages."""

import re
import shutil
import sys
from pathlib import Path

from botbeam.cli import main

ROOT = Path(__file__).parents[1]
_HEADLINE = re.compile(r"(?m)^\| The radio measures.*\n(?:\|.*\n)+(?:\n(?:- Some rival .*\n)+)?")
_PICTURES = {"compare": ["trade-off.png"], "demo": ["demo.png", "machine.png"]}


def update_page(headline: str, root: Path = ROOT) -> None:
    """Put all of `headline.md` in the comparison's page."""
    path = root / "docs/comparison.md"
    page = path.read_text(encoding="utf-8")
    if not (found := _HEADLINE.search(page)):
        sys.exit(f'{path} has no table whose first column is "The radio measures"')
    path.write_text(page[: found.start()] + headline + page[found.end() :], encoding="utf-8")


if __name__ == "__main__":
    for command, pictures in _PICTURES.items():
        if status := main([command, "--out", str(ROOT / "out" / command)]):
            sys.exit(status)
        for picture in pictures:
            shutil.copy(ROOT / "out" / command / picture, ROOT / "docs/images")
    update_page((ROOT / "out/compare/headline.md").read_text(encoding="utf-8"))
