"""Compiling an export, and calling it."""

import ctypes
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from botbeam.tracking.blocks import CACHE_LINE, aligned_bytes

HERE = Path(__file__).parent
STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror", "-O1", "-g", "-I."]
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="exporting needs Linux")


def needs(program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    return program


def output_of(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def build(folder, *inputs, compiler="cc"):
    output_of(folder, needs(compiler), *STRICT, *inputs, "-lm", "-o", "built")
    return str(folder / "built")


class CLink:
    """One exported link. `link.tell(...)` is `botbeam_tell`, with lists of ints and of floats."""

    def __init__(self, tracker, folder, **options):
        tracker.export(folder, **options)
        self.library = ctypes.CDLL(build(folder, "-shared", "botbeam.o", "-Wl,-z,defs,-z,text"))
        self.library.botbeam_size.restype = ctypes.c_size_t
        self.library.botbeam_init.restype = ctypes.c_void_p
        self.library.botbeam_error.restype = ctypes.c_char_p
        self.layout, self.memory = (
            tracker._filter.layout,
            aligned_bytes(self.library.botbeam_size()),
        )
        assert self.library.botbeam_init(self.memory.ctypes, ctypes.c_size_t(len(self.memory)))
        self.state = self.memory[CACHE_LINE:][: self.layout.link_bytes]
        # A view of the byte after the tag, which says whether the link runs the AVX2 copy.
        self.uses_avx2 = self.memory[8:9]

    def __getattr__(self, name):
        call = getattr(self.library, f"botbeam_{name}")
        return lambda *arguments: call(self.memory.ctypes, *map(_in_c, arguments))

    def power(self):
        beam, backoff_db = np.zeros(1, np.int32), np.zeros(1)
        assert self.ask_power(beam, backoff_db) == 0
        return beam.item(), backoff_db.item()

    def assert_state_is(self, tracker, tolerance):
        ours = self.layout.state_in(torch.from_numpy(self.state)[None])
        theirs = tracker._filter.state
        # C takes only dB, and so keeps no limits in another unit.
        ours = ours._replace(own=ours.own._replace(limits=theirs.own.limits))
        torch.testing.assert_close(ours, theirs, rtol=tolerance, atol=tolerance, equal_nan=True)


def _in_c(argument):
    if isinstance(argument, list):
        argument = np.array(argument)
        argument = argument.astype(np.int32 if argument.dtype.kind == "i" else float)
    if isinstance(argument, float):
        return ctypes.c_double(argument)
    return argument.ctypes if isinstance(argument, np.ndarray) else argument
