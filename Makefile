PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# The CuPy build for `make gpu-check`: cuda13, or cuda12 for a driver older than 580.
CUDA ?= cuda13
# Set this to install the oldest dependencies that pyproject.toml claims.
OLDEST ?=

.PHONY: demo test lint docs pictures dist benchmark gpu-check

demo: $(VENV)/.core
	$(BIN)/python examples/surface.py

test: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

pictures: $(VENV)/.dev
	$(BIN)/python -m docs.images.tutorial

dist: | $(BIN)/python
	$(BIN)/pip install -q build
	$(BIN)/python -m build

benchmark: $(VENV)/.dev
	$(BIN)/python -m benchmarks

# It has an environment of its own, since two builds of CuPy cannot share one.
gpu-check:
	$(PYTHON) -m venv $(VENV)-$(CUDA)
	$(VENV)-$(CUDA)/bin/pip install -q -e ".[$(CUDA)]" pytest pytest-xdist
	$(VENV)-$(CUDA)/bin/python benchmarks/gpu-check build/gpu --require-gpu $(if $(EARLIER),--compare $(EARLIER))

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[dev]" $(if $(OLDEST),-c .ci/oldest.txt)
	touch $@ $(VENV)/.core
