"""One module for each command, with its `SUMMARY`, `add_arguments(parser)` and `run(options)`.

`run` imports what it needs itself, so that `botbeam --help` does not wait for torch.
"""

COMMANDS = (
    "demo",
    "replay",
    "inspect",
    "compare",
    "fit",
    "learn",
    "paper",
    "study",
    "audit",
    "bench",
    "export",
)
