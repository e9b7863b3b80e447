import json
import subprocess
import sys

import pytest


def test_score_on_the_recorded_cases(outside_data):
    scorer = outside_data.parent / "tracking" / "score.py"
    if not scorer.is_file():
        pytest.skip("the recorded cases are not beside this checkout")
    tracker, sweep = (
        json.loads(
            subprocess.check_output([sys.executable, "-B", scorer, "--json", "--tracker", name])
        )
        for name in ("botbeam", "sweep")
    )
    for family, ours in tracker.items():
        print(
            family,
            *(f"{row['useful']:.3f} {row['violations']:.1%}" for row in (ours, sweep[family])),
        )
        least, most = (0.75, 0.06) if family == "all" else (0.65, 0.10)
        assert ours["useful"] >= least, family
        assert ours["violations"] <= most, family
