import ctypes
import math
import platform

import numpy as np
import pytest

from botbeam import BeamTracker
from botbeam._core.faults import Fault
from botbeam.tracking.blocks import CACHE_LINE, aligned_bytes
from botbeam.tracking.export.wrappers import ANSWERING, ARGUMENTS
from tests.codebooks import KINDS
from tests.tracking.export.building import HERE, CLink, build, needs, on_linux, output_of

pytestmark = on_linux
ROW, TWO = [-60.0, -80.0], [-60.0, -61.0]


@pytest.fixture(scope="module")
def link(tmp_path_factory):
    return CLink(BeamTracker(12, [-70], unit="dB"), tmp_path_factory.mktemp("link"))


@pytest.mark.parametrize(
    ("fault", "name", "arguments"),
    [
        (Fault.BEAM, "tell", ([12], ROW, 1, 0)),
        (Fault.BEAM, "tell", ([0, -1], ROW * 2, 2, 0)),
        (Fault.BEAM, "allow", ([3, 12], 2)),
        (Fault.BEAM, "tell_strongest_among", ([1, 2], TWO, 2, 0, 0, [1, 2, -1], 3)),
        (Fault.REPEATED, "tell_strongest", ([1, 1], TWO, 2, 0, 0)),
        (Fault.REPEATED, "allow", ([3, 3], 2)),
        (Fault.TOO_HIGH, "tell", ([0], [-60.0, math.inf], 1, 0)),
        (Fault.DIFFERENTIALS, "tell_strongest", ([1, 2], [-80.0, 2.0], 2, 0, 0)),
        (Fault.NOT_AMONG, "tell_strongest_among", ([1, 2], TWO, 2, 0, 0, [1, 3], 2)),
        (Fault.USER, "tell_strongest", ([1, 2], TWO, 2, 2, 0)),
        (Fault.USER, "tell_strongest", ([1, 2], TWO, 2, -1, 0)),
        (Fault.USER, "set_limit", (0, -70.0)),
        (Fault.USER, "set_limit", (2, -70.0)),
        (Fault.AGE, "tell", ([0], ROW, 1, -1)),
        (Fault.COUNT, "tell", ([0], ROW, -1, 0)),
        (Fault.COUNT, "tell_pilots", ([0], ROW, 0, 0)),
        (Fault.COUNT, "tell", ([0] * 257, ROW * 257, 257, 0)),
        (Fault.COUNT, "ask_sweep", ([0] * 13, 13)),
        (Fault.COUNT, "allow", ([0], 0)),
        (Fault.COUNT, "skip", (-1,)),
        (Fault.BACKOFF, "tell_power", ([0], ROW, [-3.0], 1, 0)),
        (Fault.BACKOFF, "tell_power", ([0], ROW, [math.nan], 1, 0)),
        (Fault.NULL, "tell", (None, ROW, 1, 0)),
        (Fault.NULL, "tell", ([0], None, 1, 0)),
        (Fault.NULL, "tell_power", ([0], ROW, None, 1, 0)),
        (Fault.NULL, "ask_sweep", (None, 2)),
        (Fault.NULL, "ask_power", ([0], None)),
        (Fault.NULL, "tokens", (None,)),
        (Fault.SETTING, "set_limit", (1, math.nan)),
        (Fault.SETTING, "set_limit", (1, -math.inf)),
        (Fault.SETTING, "set_caution", (-1.0,)),
        (Fault.SETTING, "set_caution", (math.nan,)),
        (Fault.CODE, "tell_report", ([0, 1], [0, 0], 2, 0, 0)),
        (Fault.CODE, "tell_report", ([0, 1], [114, 0], 2, 0, 0)),
        (Fault.CODE, "tell_report", ([0, 1], [90, 16], 2, 1, 0)),
        (Fault.CODE, "tell_report_among", ([0, 1], [90, -1], 2, 1, 0, [0, 1], 2)),
        (Fault.REPEATED, "tell_report", ([0, 0], [90, 1], 2, 0, 0)),
        (Fault.NULL, "tell_report", ([0], None, 1, 0, 0)),
        (Fault.NO_BUDGET, "ask_power", ([0], [0.0])),
        (Fault.NO_BUDGET, "tokens", ([0.0],)),
    ],
)
def test_a_bad_call_names_its_fault_and_changes_nothing(link, fault, name, arguments):
    before = link.memory.copy()
    assert getattr(link, name)(*arguments) == fault
    assert np.array_equal(link.memory, before)


def test_a_call_that_names_a_beam_negates_its_fault(link, tmp_path):
    assert link.library.botbeam_ask(None) == link.library.botbeam_best_beam(None) == -Fault.NULL
    assert link.library.botbeam_skip(None, 1) == Fault.NULL
    budgeted = CLink(BeamTracker(12, [-70], unit="dB", budget=0.02), tmp_path)
    assert budgeted.ask() == budgeted.best_beam() == -Fault.HAS_BUDGET


def test_every_call_refuses_a_link_that_is_not_its_own(link, tmp_path):
    # The same size and layout, so that only the tag can tell.
    foreign = CLink(BeamTracker(12, [-71], unit="dB"), tmp_path).memory
    for memory in (foreign, aligned_bytes(len(foreign))):
        before = memory.copy()
        for wrapper, arguments in ARGUMENTS.items():
            call = getattr(link.library, f"botbeam_{wrapper.__name__}")
            code = call(memory.ctypes, *[None] * len(arguments))
            assert code == (-Fault.LINK if wrapper in ANSWERING else Fault.LINK)
        assert np.array_equal(memory, before)


def test_a_copy_of_a_link_is_a_link(link):
    copy = aligned_bytes(len(link.memory))
    copy[:] = link.memory
    assert link.library.botbeam_ask(copy.ctypes) == link.ask() >= 0


def test_memory_that_will_not_do_is_left_alone(link):
    memory, size = aligned_bytes(len(link.memory) + 8), len(link.memory)
    for address, given in ((None, size), (memory[8:].ctypes, size), (memory.ctypes, size - 1)):
        assert link.library.botbeam_init(address, ctypes.c_size_t(given)) is None
    assert not memory.any()


def test_the_codes_are_fixed_and_each_has_its_own_text(link):
    assert " ".join(Fault(code).name for code in range(17)) == (
        "NONE BEAM REPEATED TOO_HIGH NEGATIVE DIFFERENTIALS NOT_AMONG USER AGE COUNT BACKOFF "
        "NULL SETTING HAS_BUDGET NO_BUDGET CODE LINK"
    )
    text = link.library.botbeam_error
    assert len({text(code) for code in range(len(Fault) + 1)}) == len(Fault) + 1
    assert text(-Fault.NULL) == text(Fault.NULL) == b"a pointer is null"
    assert text(-(2**31)) == text(2**31 - 1) == text(len(Fault))


@pytest.mark.parametrize("checker", [None, "valgrind"])
@pytest.mark.parametrize(
    ("codebook", "terms"),
    [(13, {"switch_delay": 2}), (KINDS["planar-pairs"], {"budget": 0.1, "backoffs_db": [0, 9]})],
    ids=["caution", "budget"],
)
def test_random_calls_on_threads(codebook, terms, checker, tmp_path):
    tracker = BeamTracker(codebook, [-70, -72], unit="dB", **terms)
    # Valgrind is very slow at fused multiply-adds.
    plain = checker and platform.machine() == "x86_64"
    tracker.export(tmp_path, cpu="x86-64" if plain else "portable")
    calls = 300 if checker else 3_000
    state_bytes = CACHE_LINE + tracker._filter.layout.link_bytes
    sizes = f"-DCALLS={calls}", f"-DSTATE_BYTES={state_bytes}"
    program = build(tmp_path, *sizes, "-pthread", HERE / "random_calls.c", "botbeam.o")
    command = (
        [needs(checker), "-q", "--error-exitcode=1", program] if checker else [program, "--stack"]
    )
    passed, refused = np.loadtxt(output_of(tmp_path, *command).splitlines()).T
    # Two calls need a budget, and two need there to be none.
    assert (passed > 5).sum() == len(ARGUMENTS) - 2 and refused.sum() > calls / 5
