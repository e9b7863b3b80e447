import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import pytest

from botbeam import BeamTracker
from botbeam.tracking.export import machine_code
from tests.tracking.export.building import CLink, build, needs, on_linux, output_of

pytestmark = on_linux
ROOT = Path(__file__).parents[3]


def tracker(beams=16, **options):
    return BeamTracker(beams, [-70], unit="dB", **options)


@pytest.mark.parametrize(
    ("compiler", "flags", "terms"),
    [("cc", ["-std=c11"], {}), ("c++", ["-xc++", "-std=c++17"], {"budget": 0.02})],
)
def test_the_example_builds_and_follows_its_user(compiler, flags, terms, tmp_path):
    tracker(32, **terms).export(tmp_path)
    program = build(tmp_path, *flags, "botbeam_example.c", "-xnone", "botbeam.o", compiler=compiler)
    found = re.findall(r"beam (\d+).* is (\d+)", output_of(tmp_path, program))
    assert len(found) == 8 and sum(abs(int(ours) - int(best)) <= 1 for ours, best in found) >= 6


def test_exporting_needs_no_compiler_reuses_its_code_and_changes_nothing(tmp_path, monkeypatch):
    exported = tracker()
    before = exported.to_bytes()
    exported.export(tmp_path / "first")
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(machine_code, "_linked", lambda _: pytest.fail("it compiled again"))
    exported.export(tmp_path / "again")
    names = sorted(os.listdir(tmp_path / "again"))
    assert names == ["botbeam.h", "botbeam.o", "botbeam_example.c"]
    for name in names:
        assert (tmp_path / "first" / name).read_bytes() == (tmp_path / "again" / name).read_bytes()
    assert exported.to_bytes() == before


def test_two_exports_link_together(tmp_path):
    tracker(16).export(tmp_path, prefix="near")
    tracker(40, budget=0.1).export(tmp_path, prefix="Far_2")
    (tmp_path / "both.c").write_text("""
        #include <stdio.h>
        #include "near.h"
        #include "Far_2.h"
        static _Alignas(64) char one[NEAR_SIZE], two[FAR_2_SIZE];
        int main(void) {
            near *a = near_init(one, sizeof one);
            Far_2 *b = Far_2_init(two, sizeof two);
            int beam = 30;
            double levels[] = {-60, -80};
            printf("%d %d %d", near_tell(a, &beam, levels, 1, 0) == NEAR_ERROR_BEAM,
                   Far_2_tell(b, &beam, levels, 1, 0), FAR_2_BEAMS);
        }
    """)
    assert output_of(tmp_path, build(tmp_path, "both.c", "near.o", "Far_2.o")) == "1 0 40"
    build(tmp_path, "near_example.c", "near.o")


@pytest.mark.parametrize("prefix", ["log", "link", "check", "exit", "beam"])
def test_the_example_builds_when_its_prefix_is_a_name_that_it_uses(prefix, tmp_path):
    tracker().export(tmp_path, prefix=prefix)
    program = build(tmp_path, f"{prefix}_example.c", f"{prefix}.o")
    assert "slot 399" in output_of(tmp_path, program)


def test_the_object_defines_the_headers_calls_and_has_no_state(tmp_path):
    tracker().export(tmp_path)
    symbols = [
        line.split()[-2:] for line in output_of(tmp_path, needs("nm"), "botbeam.o").splitlines()
    ]
    header = (tmp_path / "botbeam.h").read_text()
    declared = set(re.findall(r"(?m)^\w[\w *]*?(botbeam_\w+)\(", header))
    assert {name for kind, name in symbols if kind.isupper() and kind != "U"} == declared
    needed = machine_code.needed_symbols((tmp_path / "botbeam.o").read_bytes())
    assert {name for kind, name in symbols if kind == "U"} == needed >= {"exp", "memcpy"}
    sections = re.findall(r"(?m)^\.\S+", output_of(tmp_path, needs("size"), "-A", "botbeam.o"))
    assert all(
        name.startswith((".text", ".rodata", ".data.rel.ro", ".eh_frame", ".note"))
        for name in sections
    )
    page = (ROOT / "docs/c.md").read_text(encoding="utf-8")
    assert all(re.search(rf"\b{name}\b", page) for name in declared)


def test_a_foreign_symbol_is_refused(tmp_path, monkeypatch):
    derived = machine_code.derived
    monkeypatch.setattr(machine_code, "derived", lambda *a: derived(*a) + b".quad NRT_Allocate\n")
    with pytest.raises(ValueError, match="would need NRT_Allocate, which libc and libm"):
        tracker().export(tmp_path / "out")
    assert not os.listdir(tmp_path)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these processors are x86")
def test_avx2_is_used_where_it_is_found_and_only_there(tmp_path):
    flags = set(Path("/proc/cpuinfo").read_text().split())
    link = CLink(tracker(), tmp_path / "portable")
    assert link.uses_avx2[0] == ({"avx2", "fma"} <= flags)
    tracker().export(tmp_path, cpu="x86-64")
    assert "ymm" in output_of(tmp_path / "portable", needs("objdump"), "-d", "botbeam.o")
    assert "ymm" not in output_of(tmp_path, "objdump", "-d", "botbeam.o")


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda: tracker(batch_size=1), {}, "a batch cannot be exported"),
        (lambda: tracker(device="meta"), {}, "meta device"),
        (tracker, {"prefix": "5g"}, "must be a C name"),
        (tracker, {"prefix": "../up"}, "must be a C name"),
        (tracker, {"prefix": "int"}, "taken in C"),
        (tracker, {"prefix": "NAN"}, "taken in C"),
        (tracker, {"cpu": "abacus"}, "cpu must be"),
        (tracker, {"cpu": "i486"}, "cpu must be"),
        (tracker, {"cpu": None}, "cpu must be"),
    ],
)
def test_what_cannot_be_exported_writes_nothing(make, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        make().export(tmp_path / "out", **options)
    assert not os.listdir(tmp_path)


def test_the_pages_c_and_ctypes_run(tmp_path):
    page = (ROOT / "docs/c.md").read_text(encoding="utf-8")
    tracker(64).export(tmp_path)
    (tmp_path / "gnb.c").write_text("".join(re.findall(r"```c\n(.*?)```", page, re.DOTALL)))
    build(tmp_path, "-c", "gnb.c")
    output_of(tmp_path, *re.search(r"(?m)^cc -shared.*", page)[0].split())
    (script,) = re.findall(r"```py\n(.*?)```", page, re.DOTALL)
    printed = subprocess.check_output([sys.executable, "-I", "-S", "-c", script], cwd=tmp_path)
    assert abs(int(printed) - 20) <= 1
