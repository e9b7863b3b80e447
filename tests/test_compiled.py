import math
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import joblib
import numpy as np
import pytest
import torch

import botbeam
from botbeam._runtime import code_cache
from botbeam._runtime.compiled import compiled, over_links, prepare

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX")

SOURCES = {
    "__init__.py": "",
    "constants.py": "OFFSET = 1.0",
    "layout.py": "import collections; Row = collections.namedtuple('Row', 'mass level')",
    "step/__init__.py": "",
    "step/views.py": """
from numba import extending, intp
from toy.layout import Row
@extending.intrinsic
def place(_):
    return intp(), lambda context, *_: context.get_constant(intp, Row._fields.index("mass"))
""",
    "step/inner.py": """
from botbeam._runtime.compiled import compiled
@compiled(inline="always")
def scaled(value):
    return 2 * value
""",
    "step/outer.py": """
from botbeam._runtime.compiled import compiled
from toy.constants import OFFSET
from toy.step.inner import scaled
from toy.step.views import place
@compiled(allocates=False)
def read(values, index):
    return scaled(values[index]) + OFFSET + place()
def make(name):
    return f"{name} {OFFSET}".encode()
""",
}
# Each `session` imports the package afresh, as a new process would.
SESSIONS = """
import io, sys
from pathlib import Path
import numpy as np
import pytest
from botbeam._runtime import compiled as _compiled

def session(terminal=True):
    for name in [name for name in sys.modules if name.startswith("toy")]:
        del sys.modules[name]
    _compiled._source_digest.cache_clear(), _compiled._announce.cache_clear()
    from toy.step.outer import read
    sys.stderr = io.StringIO()
    sys.stderr.isatty = lambda: terminal
    entries = [_compiled.prepare(read, np.ones(2, dtype), 0) for dtype in ("f8", "f4")]
    lines, sys.stderr = sys.stderr.getvalue().count("\\n"), sys.__stderr__
    return entries[0], len(read.stats.cache_misses), lines

def edit(name, old, new):
    Path(name).write_text(Path(name).read_text().replace(old, new))
"""


def run(folder, script, **variables):
    environment = {key: value for key, value in os.environ.items() if "NUMBA" not in key}
    environment |= {"PYTHONPATH": str(Path(botbeam.__file__).parents[1]), **variables}
    environment["XDG_CACHE_HOME"] = str(folder / "cache")
    done = subprocess.run(
        [sys.executable, "-B", "-c", script], cwd=folder, env=environment, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()


def test_code_is_compiled_once_and_again_after_any_change(tmp_path):
    for name, source in SOURCES.items():
        (tmp_path / "toy" / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / "toy" / name).write_text(source)
    run(tmp_path, SESSIONS + "assert session()[1:] == (2, 1)")
    changes = """
def check(value, compilations, lines, terminal=True):
    entry, *counts = session(terminal)
    assert [entry(np.ones(2), 1), *counts] == [value, compilations, lines]

check(3, 0, 0)
edit("toy/step/inner.py", "2 *", "5 *")
check(6, 2, 1)
edit("toy/constants.py", "1.0", "4.0")
check(9, 2, 0, terminal=False)
check(9, 0, 0)
edit("toy/layout.py", "mass level", "level mass")
check(10, 2, 1)
assert [path.parts[0] for path in Path().rglob("*.code")] == ["cache", "cache"]

def derived(name):
    session()
    from toy.step.outer import make, read
    return _compiled.derived(make, [read], name)

assert (derived("a"), derived("b")) == (b"a 4.0", b"b 4.0")
edit("toy/constants.py", "4.0", "7.0")
assert derived("a") == b"a 7.0"

import os, numba
os.environ["NUMBA_BOUNDSCHECK"] = "1"
numba.core.config.reload_config()
entry = session()[0]
with pytest.raises(IndexError):
    entry(np.ones(2), 2)
with pytest.raises(TypeError, match="argument 0"):
    entry(np.ones(4)[::2], 0)
"""
    run(tmp_path, SESSIONS + changes)


def test_importing_and_help_leave_numba_out(tmp_path):
    script = """
import contextlib, sys, botbeam, botbeam.cli
with contextlib.suppress(SystemExit):
    botbeam.cli.main(["--help"])
assert "numba" not in sys.modules
"""
    run(tmp_path, script)


@compiled(allocates=False)
def ratios(first, stop, top, bottom, out):
    for link in range(first, stop):
        out[link] += -1.0 if math.isnan(top[link]) else top[link] / bottom[link]


def test_nan_and_infinity_survive():
    top, bottom = np.array([math.nan, -math.inf, 1, 0]), np.array([1.0, 1, 0, 0])
    out = np.zeros(4)
    prepare(ratios, 0, 0, top, bottom, out)(0, 4, top, bottom, out)
    np.testing.assert_array_equal(out, [-1, -math.inf, math.inf, math.nan])


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "botbeam"


def test_with_no_writable_folder_nothing_is_kept(cache):
    # A file in the way blocks even root.
    cache.touch()
    code_cache.store("step", "1", b"code")
    assert code_cache.load("step", "1") is None


@posix
def test_a_folder_that_others_can_write_to_is_not_used(cache):
    code_cache.store("step", "1", b"code")
    assert (code_cache.load("step", "1"), cache.stat().st_mode & 0o777) == (b"code", 0o700)
    cache.chmod(0o777)
    assert code_cache.load("step", "1") is None
    code_cache.store("other", "1", b"code")
    assert len(list(cache.iterdir())) == 1


def test_a_damaged_file_is_passed_over(cache):
    code_cache.store("step", "1", b"code")
    (path,) = cache.glob("*.code")
    path.write_bytes(path.read_bytes()[:-1])
    assert code_cache.load("step", "1") is None


@pytest.fixture
def two_threads():
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(1)


def visits(links, microseconds=1_000):
    ones, out = np.ones(links), np.zeros(links)
    entry = prepare(ratios, 0, 0, ones, ones, out)
    over_links(entry, links, ones, ones, out, microseconds=microseconds)
    return out.tolist()


def meet_on_two_threads():
    """The scratch space of each of two threads, which must run at the same time."""
    barrier, spaces = threading.Barrier(2, timeout=20), []

    def meet(first, stop, scratch):
        spaces.append(scratch)
        barrier.wait()

    over_links(meet, 2, microseconds=1_000, scratch=np.zeros(3))
    return spaces


@pytest.mark.parametrize("links", [1, 2, 7, 1_001])
@pytest.mark.parametrize("microseconds", [0.1, 1_000, 1e6])
def test_every_link_is_visited_once(two_threads, links, microseconds):
    assert visits(links, microseconds) == [1] * links


def test_threads_share_no_scratch_space(two_threads):
    assert not np.shares_memory(*meet_on_two_threads())


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_gets_threads_of_its_own(two_threads):
    meet_on_two_threads()
    if not (child := os.fork()):
        try:
            os._exit(len(meet_on_two_threads()))
        finally:
            os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 2


def test_callers_on_several_threads_do_not_mix(two_threads):
    results = joblib.Parallel(4, backend="threading")(joblib.delayed(visits)(n) for n in range(40))
    assert results == [[1] * links for links in range(40)]


@pytest.fixture
def ctrl_c():
    """A process that a shell starts in the background ignores it."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("error", [KeyboardInterrupt, IndexError])
def test_an_interruption_stops_the_batch_and_leaves_nothing_running(two_threads, ctrl_c, error):
    started, finished = [], []

    def slow(first, stop):
        if first == 3:
            if error is IndexError:
                raise IndexError
            signal.raise_signal(signal.SIGINT)
        started.append(first)
        time.sleep(0.01)
        finished.append(first)

    with pytest.raises(error):
        over_links(slow, 1_000, microseconds=1e6)
    counts = len(started), len(finished)
    time.sleep(0.05)
    assert counts == (len(started), len(finished))
    assert len(started) < 500
