PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --constraint constraints.txt
PYTEST := -m pytest --quiet --numprocesses auto --maxprocesses 8 --dist worksteal
KERNELS := qdwt/_native $(wildcard qdwt/transform/*/cpu/kernel) $(wildcard qdwt/*/kernel)
BUILD_INPUTS := pyproject.toml constraints.txt setup.py $(wildcard $(KERNELS:=/*.h) $(KERNELS:=/*/*.h) $(KERNELS:=/*.cpp))
OLDEST := build/oldest

.PHONY: demo test test-slow test-oldest lint check-wheel check-kernel docs

demo: .venv/core.stamp  ## make demo IMAGE=photo.jpg uses your own picture
	$(BIN)/qdwt demo $(if $(IMAGE),"$(IMAGE)") -o demo

test: .venv/dev.stamp
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m "not slow"

test-slow: .venv/dev.stamp  ## the large matrices of cases, and the gallery's examples at a small size
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m slow

test-oldest: $(OLDEST)/stamp  ## the tests on the lower bounds of pyproject.toml, which need Python 3.11
	OMP_NUM_THREADS=1 $(OLDEST)/bin/python $(PYTEST) -m "not slow"

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml

check-wheel: .venv/dev.stamp
	$(BIN)/python scripts/check_wheel.py

check-kernel: .venv/dev.stamp  ## needs Clang, a cross-compiler for ARM and qemu, so .ci/run leaves it out
	$(BIN)/python -m scripts.check_kernel

docs: .venv/dev.stamp  ## the manual, in site/
	PATH="$(abspath $(BIN)):$$PATH" NO_MKDOCS_2_WARNING=1 mkdocs build --strict

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("qdwt needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/core.stamp: $(BUILD_INPUTS) | $(BIN)/python
	@echo "Installing qdwt and torch into .venv. On Linux torch can be a download of several gigabytes."
	@echo "To use a torch that you already have (2.6 or later), stop this, activate its environment, and run:"
	@echo "    pip install . && qdwt demo"
	$(INSTALL) --editable .
	touch $@

.venv/dev.stamp: $(BUILD_INPUTS) | $(BIN)/python
	$(INSTALL) --editable ".[dev,paper]"
	touch $@ .venv/core.stamp

$(OLDEST)/stamp: $(BUILD_INPUTS)
	$(PYTHON) -m venv $(OLDEST)
	$(PYTHON) scripts/list_oldest.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --constraint $(OLDEST)/constraints.txt --editable . pytest pytest-xdist
	touch $@
