import json
from pathlib import Path


def test_audit(botbeam):
    botbeam("audit --seeds 2 --slots 40 --jobs 1 --out audit")
    summary = json.loads(Path("audit/summary.json").read_text())
    default = next(row for row in summary["dial"] if row["caution"] == 1)
    whole, *ablated = summary["ablation"]
    assert whole["useful"] == default["useful"]
    assert all(row["useful"] != whole["useful"] for row in ablated)
    chosen = summary["calibration"]["chosen beam"]
    # Each forecast is counted once among the chances, and once for each interval.
    cases = sum(row["cases"] for row in chosen["chances"])
    assert [row["cases"] for row in chosen["intervals"]] == [cases, cases]
    forecasts, uneven = divmod(cases, len(summary["scenarios"]) * summary["seeds"])
    assert 0 < forecasts <= 40 and not uneven
    assert 0 < chosen["intervals"][0]["true"] < chosen["intervals"][1]["true"] <= 1
