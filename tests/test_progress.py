import re
import sys
import time
from pathlib import Path

from botbeam._runtime import progress
from botbeam._runtime.progress import progress_bar


def count_to_three(**options):
    with progress_bar(3, "run", **options) as bar:
        for _ in range(3):
            bar.update()


def test_no_other_module_draws_its_own_bar():
    sources = Path(progress.__file__).parents[1].rglob("*.py")
    users = [p.name for p in sources if re.search(rb"(?m)^\s*(from|import) tqdm", p.read_bytes())]
    assert users == ["progress.py"], "use progress_bar, which keeps a log tidy"


def test_a_short_run_writes_nothing_to_a_log(capsys):
    count_to_three()
    assert capsys.readouterr().err == ""


def test_a_long_run_writes_plain_lines_to_a_log(capsys, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(progress.std, "time", lambda: clock[0])
    with progress_bar(200, "run") as bar:
        for clock[0] in range(1, 201):
            bar.update()
    lines = capsys.readouterr().err.split("\n")
    assert [line.split()[0] for line in lines if line] == ["60", "120", "180", "200"]
    assert lines[0] == "60 of 200 runs in 01:00, 02:20 left"


def test_a_stall_is_reported_with_its_cause(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0.05)
    printed = ""
    with progress_bar(3, "run", why_stalled=lambda: "no workers"):
        for _ in range(3_000):
            time.sleep(0.01)
            if (printed := printed + capsys.readouterr().err).count("no workers") > 1:
                break
    assert re.search(r"(?m)^0 of 3 runs in .*, none finished for \S+, no workers$", printed)


def test_a_terminal_gets_a_bar_if_it_is_wanted(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    count_to_three(shown=False)
    assert capsys.readouterr().err == ""
    count_to_three()
    assert "\r100%" in capsys.readouterr().err
