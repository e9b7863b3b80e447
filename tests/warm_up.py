"""Compile for the two dtypes side by side, or each test worker would compile both."""

import sys
import tempfile

import torch
from joblib import Parallel, delayed

from botbeam import BeamTracker, RestartGPUCB, Site
from botbeam.experiments.fitting.fit import simulated_trial
from botbeam.tracking.tuning import shipped


def compile_for(dtype):
    BeamTracker(8, unit="dB", dtype=dtype, site=Site([torch.zeros(2, 8)], unit="dB"))
    RestartGPUCB.practical(8, unit="dB", dtype=dtype)
    # In the same process, the fit's episode and the export reuse the tracker's code.
    if dtype == torch.float32:
        simulated_trial(0, 20).play(shipped(), 0, dtype)
    elif sys.platform == "linux":
        with tempfile.TemporaryDirectory() as folder:
            BeamTracker(8, unit="dB").export(folder)


if __name__ == "__main__":
    Parallel(2)(map(delayed(compile_for), (torch.float64, torch.float32)))
