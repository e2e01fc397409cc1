PYTHON ?= python3
BIN := .venv/bin
KERNEL := $(wildcard lspnet/functional/compiled/*.[ch])

.PHONY: train test test-slow lint docs gpu

train: .venv/.installed
	$(BIN)/python train.py $(ARGS)

test: .venv/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal -m 'not slow' $(ARGS)

test-slow: .venv/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.installed-dev
	$(BIN)/sphinx-build -q -E -W -c docs -d build/doctrees . build/site

# It installs nothing, so that it runs on a node without a network.
DEVICE ?= cuda
GPU_PYTHON := $(if $(wildcard $(BIN)/python),$(BIN)/python,$(PYTHON))
gpu:
	@PYTHONPATH=$(CURDIR)$${PYTHONPATH:+:$$PYTHONPATH} $(GPU_PYTHON) scripts/benchmarks/gpu.py $(DEVICE)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml $(KERNEL) | $(BIN)/python
	$(BIN)/python -m pip install -e .
	touch $@

.venv/.installed-dev: pyproject.toml $(KERNEL) | $(BIN)/python
	$(BIN)/python -m pip install $(PIP_OPTIONS) -e '.[dev]'
	touch $@ .venv/.installed
