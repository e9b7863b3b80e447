"""`RestartGPUCB`, the paper's Algorithm 1, and all that only it uses."""
