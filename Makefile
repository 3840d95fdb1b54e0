# Every target sets up its own environment. It needs Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
export MPLBACKEND := Agg

.PHONY: demo test lint docs bench bench-sparse reproduce calibrate test-oldest

demo: $(VENV)/with-package
	$(BIN)/python vignettes/demo.py

test: $(VENV)/with-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4

lint: $(VENV)/with-test $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/with-test $(VENV)/with-docs
	PATH="$(abspath $(BIN)):$$PATH" MPLBACKEND= sphinx-build -q -E -W --keep-going docs build/html
	@echo "Open build/html/index.html"

bench: $(VENV)/with-test
	$(BIN)/python benchmarks/speed.py $(PARTS)
	$(if $(PARTS),,$(MAKE) bench-sparse VENV=.venv-peers)

# The elastic net's peers need NumPy 1, so `bench` gives them an environment of their own.
bench-sparse: $(VENV)/with-peers
	$(BIN)/python benchmarks/sparse.py

# PARTS names the studies to run. DATA is a folder of further CSV files to run them on.
reproduce calibrate: $(VENV)/with-sklearn
	$(BIN)/python benchmarks/$@.py $(PARTS)

# The tests again, with each dependency at the lower bound that setup.cfg declares.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	sed -nE 's/^    ([a-z-]+)(\[.*\])?>=([^,]+).*/\1==\3/p' setup.cfg > .venv-oldest/bounds.txt
	PIP_CONSTRAINT=.venv-oldest/bounds.txt $(MAKE) test VENV=.venv-oldest

$(VENV)/with-package: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	touch $@

$(VENV)/with-%: $(VENV)/with-package
	$(INSTALL) --editable ".[$*]"
	touch $@
