PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
BUILD_INPUTS := pyproject.toml constraints.txt setup.py qdwt/transform/_fused.cpp

.PHONY: demo test lint check-wheel

demo: .venv/core.stamp  ## make demo IMAGE=photo.jpg uses your own picture
	$(BIN)/qdwt demo $(if $(IMAGE),"$(IMAGE)") -o demo

test: .venv/dev.stamp
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --quiet --numprocesses auto --maxprocesses 8 --dist worksteal

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

check-wheel: .venv/dev.stamp
	$(BIN)/python scripts/check_wheel.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("qdwt needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/core.stamp: $(BUILD_INPUTS) | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/dev.stamp: $(BUILD_INPUTS) | $(BIN)/python
	$(INSTALL) --editable ".[dev,paper]"
	touch $@ .venv/core.stamp
