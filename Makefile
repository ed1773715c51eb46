PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# The CuPy build for `make gpu-check`: cuda13, or cuda12 for a driver older than 580.
CUDA ?= cuda13
# Set this to install the oldest dependencies that pyproject.toml claims.
OLDEST ?=

.PHONY: demo test test-quick lint docs pictures dist benchmark gpu-check

demo: $(VENV)/.core
	$(BIN)/python examples/surface.py

test: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

# Some of each layer's tests, and none that compiles for the emulator or builds a wheel.
QUICK = tests/project/test_design.py tests/io/test_inputs.py tests/products/test_clauses.py tests/products/test_products.py \
	tests/pricers/test_formulas.py tests/pricers/test_integral.py tests/pricers/test_route.py tests/api/test_grid.py \
	tests/market/test_curves_and_surfaces.py tests/models/test_bachelier.py tests/analytics/test_risk.py

test-quick: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile $(QUICK)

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
	$(BIN)/pip install -q -e ".[plot]"
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[dev]" $(if $(OLDEST),-c .ci/oldest.txt)
	touch $@ $(VENV)/.core
