"""Compile for the two dtypes side by side, or each test worker would compile both."""

import torch
from joblib import Parallel, delayed

from botbeam import BeamTracker, RestartGPUCB, Site
from botbeam.experiments.fitting.fit import simulated_trial
from botbeam.tracking.tuning import shipped


def compile_for(dtype):
    BeamTracker(8, unit="dB", dtype=dtype, site=Site([torch.zeros(2, 8)], unit="dB"))
    RestartGPUCB.practical(8, unit="dB", dtype=dtype)
    if dtype == torch.float32:
        # In the same process, the fit's episode reuses the tracker's code.
        simulated_trial(0, 20).play(shipped(), 0, dtype)


if __name__ == "__main__":
    Parallel(2)(map(delayed(compile_for), (torch.float64, torch.float32)))
