"""What holds for every command, including the next one to be added."""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

import psutil
import pytest

from botbeam.cli import main
from botbeam.cli.commands import COMMANDS
from botbeam.cli.parser import build_parser

ROOT = Path(__file__).parents[2]
PARSERS = next(
    action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction)
).choices
WRITERS = [name for name in COMMANDS if "--out" in PARSERS[name]._option_string_actions]


def shortest_call(name):
    needed = [a for a in PARSERS[name]._actions if a.required and a.dest != "out"]
    values = ([*a.option_strings[:1], next(iter(a.choices or ["1"]))] for a in needed)
    return [name, *(word for words in values for word in words)]


@pytest.mark.parametrize("fault", ["under a file", "wrong kind", "too long", "read-only"])
@pytest.mark.parametrize("name", WRITERS)
def test_an_out_that_cannot_be_written_is_refused_first(name, fault, tmp_path, monkeypatch, capsys):
    def deny(*arguments, **options):
        raise PermissionError(13, "Permission denied")

    module = import_module(f"botbeam.cli.commands.{name}")
    monkeypatch.setattr(module, "run", lambda _: pytest.fail("it ran"))
    (tmp_path / "file").touch()
    out = {
        "under a file": tmp_path / "file" / "out",
        "wrong kind": tmp_path if PARSERS[name].get_default("out_is_file") else tmp_path / "file",
        "too long": tmp_path / ("x" * 300),
        "read-only": tmp_path / "out",
    }[fault]
    if fault == "read-only":
        # Permissions do not stop root, who may be running the tests.
        monkeypatch.setattr(tempfile, "mkdtemp", deny)
    assert main([*shortest_call(name), "--out", str(out)]) == 2
    error = capsys.readouterr().err
    assert error.count("\n") == 1
    assert "cannot write" in error and "--out" in error
    assert os.listdir(tmp_path) == ["file"]


def start(script, folder):
    prelude = "import os, signal, sys\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
    return subprocess.Popen(
        [
            sys.executable,
            "-c",
            f"{prelude}{script}\nfrom botbeam.cli import main\nsys.exit(main())",
        ],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def assert_ends_with_one_line(process):
    error = process.communicate(timeout=60)[1]
    assert (process.returncode, error.count("\n")) == (130, 1), error
    assert error.endswith(": interrupted\n")


@pytest.mark.parametrize("module", ["argparse", "botbeam.cli.commands.study", "torch"])
def test_ctrl_c_in_an_import_that_would_swallow_it(module, tmp_path):
    script = f"""
class Finder:
    def find_spec(self, name, *rest):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                pass
sys.meta_path.insert(0, Finder())
sys.argv[1:] = ["demo", "--device", "nowhere"]
"""
    assert_ends_with_one_line(start(script, tmp_path))


@pytest.mark.parametrize(
    "body",
    [
        "type('Finalised', (), {'__del__': lambda _: signal.raise_signal(signal.SIGINT)})()",
        "try: signal.raise_signal(signal.SIGINT)\n    finally: raise RuntimeError",
    ],
    ids=["in a finaliser", "turned into an error"],
)
def test_ctrl_c_that_does_not_arrive_as_itself(body, tmp_path):
    script = f"""
from botbeam.cli.commands import bench
def run(options):
    {body}
bench.run, sys.argv[1:] = run, ["bench"]
"""
    assert_ends_with_one_line(start(script, tmp_path))


def started_workers(process):
    workers = []
    while len(workers) < 2:
        assert process.poll() is None
        time.sleep(0.1)
        children = psutil.Process(process.pid).children()
        workers = [child for child in children if "--process-name" in child.cmdline()]
    time.sleep(1)
    return workers


def test_ctrl_c_while_workers_start_ends_them_quietly(tmp_path):
    process = start("sys.argv[1:] = 'study --scenarios long --jobs 2'.split()", tmp_path)
    workers = started_workers(process)
    os.killpg(process.pid, signal.SIGINT)
    assert_ends_with_one_line(process)
    assert not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL], ids=["SIGTERM", "kill -9"])
def test_the_workers_end_with_a_command_that_is_killed(number, tmp_path):
    process = start("sys.argv[1:] = 'study --scenarios long --jobs 2'.split()", tmp_path)
    workers = started_workers(process)
    process.send_signal(number)
    # The workers share this pipe, so it stays open for as long as any of them lives.
    error = process.communicate(timeout=60)[1]
    assert not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers)
    if number == signal.SIGTERM:
        assert (process.returncode, error) == (143, "botbeam: interrupted\n")
