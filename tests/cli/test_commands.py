import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.io import savemat

from botbeam.cli import main
from botbeam.experiments import POLICIES, replay
from botbeam.radio import SCENARIOS

ROOT = Path(__file__).parents[2]
ENVIRONMENT = SCENARIOS["small-array"].environment(slots=60)
LEVELS = (20 * ENVIRONMENT.amplitudes().log10() - 60).numpy()


@pytest.fixture
def botbeam(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    np.savetxt("target.csv", LEVELS[:, 0], delimiter=",")
    np.save("victim.npy", LEVELS[:, 1])
    np.save("short.npy", LEVELS[:50, 1])
    np.save("channel.npy", SCENARIOS["small-array"].scene.channel(60).numpy())

    def call(command, code=0):
        assert main(command.split()) == code
        output = capsys.readouterr()
        return output.err if code else output.out

    return call


def test_help_imports_no_torch():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "botbeam", "replay", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert all(name in "".join(done.stdout.split()) for name in POLICIES)
    assert "botbeam.cli" in done.stderr
    assert "torch" not in done.stderr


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
    summary = json.loads((tmp_path / "demo/summary.json").read_text())
    assert (summary["slots"], summary["beams"], list(summary["policies"])) == (
        800,
        64,
        list(POLICIES),
    )
    assert max(POLICIES, key=lambda name: summary["policies"][name]["useful"]) == "tracker"
    assert f"{summary['policies']['tracker']['useful']:.3f}" in done.stdout
    assert all(
        imread(tmp_path / "demo" / name).std() > 0.05
        for name in ("curves.png", "tracking-tracker.png")
    )


def test_replay_gives_the_same_from_files_arrays_and_python(botbeam):
    limit = "--threshold -60 --unit dBm --json"
    summary = json.loads(botbeam(f"replay target.csv --victim victim.npy {limit} --out result"))
    assert (summary["slots"], summary["beams"], summary["victims"]) == (60, 32, 1)
    assert summary == json.loads(Path("result/summary.json").read_text())
    assert summary == replay("target.csv", ["victim.npy"], [-60], unit="dB").summary
    savemat("both.mat", {"a": LEVELS[:, 0], "b": LEVELS[:, 1]})
    order = np.random.default_rng(0).permutation(32)
    np.save("mixed.npy", LEVELS[:, ::-1][..., order.argsort()])
    for same in (
        "both.mat --victim both.mat --key a --key b",
        f"mixed.npy --users 2,1 --beam-order {','.join(map(str, order))}",
    ):
        assert json.loads(botbeam(f"replay {same} {limit}"))["policies"] == summary["policies"]
    assert "--beam-order" in botbeam("replay mixed.npy --unit dB --policies random")
    assert "--beam-order" not in botbeam("replay target.csv --unit dB --policies random")


def test_replay_of_a_channel_matches_its_levels(botbeam):
    np.save("levels.npy", LEVELS + 60)
    np.savetxt("phases.csv", np.angle(ENVIRONMENT.codebook.weights.numpy()), delimiter=",")
    rest = "--threshold 0 --threshold 1 --unit dB --policies sweep --json"
    figures = [
        json.loads(botbeam(f"replay {source} {rest}"))["policies"]["sweep"]
        for source in (
            "levels.npy",
            "channel.npy --codebook dft:8",
            "channel.npy --codebook phases.csv --phases rad",
        )
    ]
    assert figures[1] == pytest.approx(figures[0])
    assert figures[2] == pytest.approx(figures[0])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("demo --device cuda:99", "device"),
        ("demo --policies best", "policy"),
        ("demo --out target.csv", "target.csv"),
        ("paper --seeds 0", "seeds"),
        ("study --scenarios indoor", "scenario"),
        ("replay nowhere.csv --unit dB", "nowhere.csv"),
        ("replay target.csv --unit watts", "unit"),
        ("replay target.csv --unit power", "line 1"),
        ("replay target.csv --victim victim.npy --unit dB", "--threshold"),
        ("replay target.csv --victim short.npy --threshold -60 --unit dB", "short.npy: 50 slots"),
        ("replay channel.npy --unit dB", "--codebook"),
        ("replay channel.npy --unit dB --codebook missing.csv", "missing.csv"),
        ("replay channel.npy --unit dB --codebook dft --array 8", "4 antennas"),
    ],
)
def test_a_mistake_gets_one_line(botbeam, command, message):
    error = botbeam(command, code=2)
    assert message in error
    assert error.count("\n") == 1


def test_paper(botbeam):
    printed = botbeam("paper --seeds 2 --horizons 50 100 --jobs 1 --out paper")
    summary = json.loads(Path("paper/summary.json").read_text())
    assert (len(summary["results"]), len(summary["growth"])) == (12, 6)
    means = summary["growth"][0]["total_excess"]["means"]
    assert summary["growth"][0]["total_excess"]["exponent"] == pytest.approx(
        np.log2(means[1] / means[0])
    )
    assert f"{summary['results'][0]['regret_per_slot']:.3f}" in printed
    assert len(list(Path("paper").glob("*.png"))) == 3


def test_study(botbeam):
    printed = botbeam(
        "study --scenarios slow --policies tracker random --seeds 2 --slots 20 --jobs 1 "
        "--dtype float32 --out s"
    )
    assert len(printed.splitlines()) == 3
    assert len(Path("s/results.csv").read_text().splitlines()) == 5


def test_audit(botbeam):
    botbeam("audit --seeds 2 --slots 15 --jobs 1 --out audit")
    summary = json.loads(Path("audit/summary.json").read_text())
    default = next(row for row in summary["dial"] if row["caution"] == 1)
    whole, *ablated = summary["ablation"]
    assert whole["useful"] == default["useful"]
    assert all(row["useful"] != whole["useful"] for row in ablated)
    chosen = summary["calibration"]["chosen beam"]
    assert sum(row["cases"] for row in chosen["chances"]) == 9 * 2 * 3
    assert 0 < chosen["intervals"][0]["true"] < chosen["intervals"][1]["true"] <= 1


def test_bench_reports_both_sides_of_each_ratio(botbeam):
    botbeam("bench --quick --out bench")
    results = json.loads(Path("bench/bench.json").read_text())
    assert len(results) == 6
    for result in results:
        assert result["ratio"] == pytest.approx(
            result["against_times_us"][0] / result["times_us"][0]
        )
