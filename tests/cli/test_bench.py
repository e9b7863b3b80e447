import json
import shutil
import sys
from pathlib import Path

import pytest


def test_bench_reports_both_sides_of_each_ratio(botbeam):
    botbeam("bench --quick --out bench")
    results = json.loads(Path("bench/bench.json").read_text())
    timed = " ".join(result["what"] for result in results)
    assert all(name in timed for name in ("DriftOptimizer", "RestartGPUCB", "a batch of 16"))
    assert ("cpu native" in timed) == bool(sys.platform == "linux" and shutil.which("cc"))
    for result in results:
        assert result["ratio"] == pytest.approx(
            result["against_times_us"][0] / result["times_us"][0]
        )


def test_a_soak_reports_each_dtype(botbeam):
    printed = botbeam("bench --soak 400")
    assert "float64, at slot 400" in printed
    assert "float32, at slot 400" in printed
    assert printed.count("beliefs finite") == 2
