import json
import shutil
import sys
from pathlib import Path

import pytest


def test_bench_reports_both_sides_of_each_ratio(botbeam):
    botbeam("bench --quick --out bench")
    results = json.loads(Path("bench/bench.json").read_text())
    has_compiler = sys.platform == "linux" and shutil.which("cc") is not None
    parts = {"optimizer", "ax", "paper", "tracker", "site", "batch"} | (
        {"c"} if has_compiler else set()
    )
    assert {result["part"] for result in results} == parts
    for result in results:
        median, _, slowest = result["times_us"]
        assert 0 < median <= slowest
        assert result["ratio"] == pytest.approx(result["against_times_us"][0] / median)


def test_a_soak_reports_each_dtype(botbeam):
    botbeam("bench --soak 400 --out soak")
    facts = [result["facts"] for result in json.loads(Path("soak/bench.json").read_text())]
    assert [(each["dtype"], each["slots"], each["finite"]) for each in facts] == [
        ("float64", 400, True),
        ("float32", 400, True),
    ]
    assert all(0 < useful <= 1 for each in facts for useful in each["useful"])
