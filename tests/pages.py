"""Running the code that the manual shows."""

import re

import matplotlib
from matplotlib import pyplot

matplotlib.use("Agg")


def python_blocks(markdown):
    return re.findall(r"```python\n(.*?)```", markdown, re.DOTALL)


def execute(blocks, name, given=()):
    """Run them in order, starting from the names in `given`, and return all names."""
    namespace = dict(given)
    for block in blocks:
        exec(compile(block, name, "exec"), namespace)
    pyplot.close("all")
    return namespace
