PYTHON ?= python3
BIN := .venv/bin
PINS := .ci/pins.txt
PYTEST_FLAGS := -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-slow lint warm-up test-lowest docs record tutorials ns3

demo: .venv/.runtime
	$(BIN)/botbeam demo --out out/demo

# The checks share the cores with the compiling that the tests wait for.
test: .venv/.dev
	$(MAKE) --no-print-directory --jobs 2 lint warm-up
	$(BIN)/pytest $(PYTEST_FLAGS) -m "not slow"

# Run these too after a change to the tracker or to compiled code.
test-slow: warm-up
	$(BIN)/pytest $(PYTEST_FLAGS) -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

warm-up: .venv/.dev
	$(BIN)/python -m compileall -q botbeam
	$(BIN)/python -m tests.warm_up

# Without Xopt, which needs a later NumPy than botbeam does.
test-lowest:
	$(PYTHON) -m venv .venv/lowest
	.venv/lowest/bin/pip install --constraint .ci/lowest.txt torch
	.venv/lowest/bin/pip install --constraint .ci/lowest.txt --editable '.[test]'
	.venv/lowest/bin/python -m tests.warm_up
	.venv/lowest/bin/pytest $(PYTEST_FLAGS)

docs: .venv/.dev
	$(BIN)/python docs/make_reference.py

# Adds new public names, arguments and flags to those that the tests hold every release to.
record: .venv/.dev
	$(BIN)/python -m tests.promises.record

# Refreshes the outputs that are stored in the notebooks.
tutorials: .venv/.dev
	$(BIN)/jupyter execute --inplace tutorials/*.ipynb

# Needs ns-3 (Debian's libns3-dev). NS3_FLAGS='--docs docs' refreshes the figures in docs/c.md.
ns3: .venv/.runtime
	$(BIN)/python tutorials/ns3/run.py --out out/ns3 $(NS3_FLAGS)

.venv/.runtime: pyproject.toml $(PINS)
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --constraint $(PINS) torch
	$(BIN)/pip install --constraint $(PINS) --editable .
	touch $@

.venv/.dev: .venv/.runtime
	$(BIN)/pip install --constraint $(PINS) --editable '.[dev]'
	touch $@
