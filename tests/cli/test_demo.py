import json
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from matplotlib.image import imread

from botbeam.experiments import POLICIES

ROOT = Path(__file__).parents[2]


def test_demo_from_a_wheel_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT],
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path)
    script = (
        "import botbeam.cli; print(botbeam.__file__); botbeam.cli.main(['demo', '--out', 'demo'])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stdout.startswith(str(tmp_path))
    assert (tmp_path / "botbeam/data/NOTICE").is_file()
    assert (tmp_path / "botbeam/data/rivals.json").is_file()
    summary = json.loads((tmp_path / "demo/summary.json").read_text())
    assert (summary["slots"], summary["beams"], list(summary["policies"])) == (
        800,
        64,
        ["tracker", "tracker, 2% budget", *list(POLICIES)[1:]],
    )
    assert max(POLICIES, key=lambda name: summary["policies"][name]["useful"]) == "tracker"
    assert f"{summary['policies']['tracker']['useful']:.3f}" in done.stdout
    assert summary["policies"]["tracker, 2% budget"]["overdraft"] <= 10
    for name in summary["policies"]:
        assert done.stdout.count(f"\n{name}  ") == 2, "once in the table, and once explained"
    pictures = sorted((tmp_path / "demo").glob("*.png"))
    assert [path.name for path in pictures] == ["demo.png", "machine.png"]
    assert all(imread(path).std() > 0.05 for path in pictures)
    assert "of what holding the first setting would" in " ".join(done.stdout.split())


def test_the_other_pictures_come_when_asked_for(botbeam):
    botbeam("demo --seed 1 --policies tracker --all-pictures --out demo")
    drawn = {path.stem for path in Path("demo").glob("*.png")}
    assert drawn > {"budget", "curves", "tracking-tracker"}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("demo --device cuda:99", "device"),
        ("demo --policies best", "policy"),
        ("demo --out target.csv", "target.csv"),
    ],
)
def test_a_mistake_gets_one_line(refusal, command, message):
    assert message in refusal(command)
