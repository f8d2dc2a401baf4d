# `make train` and `make test` need only Python: they create .venv and install the tested versions into it.
# Pass overrides or pytest options as ARGS, for example: make train ARGS="loss=likelihood"
# `make test-oldest` and `make test-newest` test the two ends of what pyproject.toml allows, each in its own environment.
# `make site` builds the manual into site/.

PYTHON ?= python3
OLDEST_PYTHON ?= python3.10
NEWEST_PYTHON ?= python3.13
VENV := .venv
BIN := $(VENV)/bin
# Some versions in constraints.txt need Python 3.11.
PINS = --constraint $(shell $(BIN)/python -c \
	'import sys; print("constraints.txt" if sys.version_info >= (3, 11) else "constraints-oldest.txt")')
INSTALL = $(BIN)/python -m pip install $(PINS)

.PHONY: train test test-oldest test-newest lint site dist install

train: $(VENV)/installed
	$(BIN)/python train.py $(ARGS)

test: $(VENV)/installed-dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

test-oldest:
	$(MAKE) test VENV=.venv-oldest PYTHON=$(OLDEST_PYTHON) PINS="--constraint constraints-oldest.txt"

test-newest:
	rm -f .venv-newest/installed-dev
	$(MAKE) test VENV=.venv-newest PYTHON=$(NEWEST_PYTHON) PINS="--upgrade --upgrade-strategy eager"

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

site: $(VENV)/installed-docs
	$(BIN)/python -m mkdocs build --strict $(ARGS)

dist: $(VENV)/installed-dev
	$(BIN)/python -m build $(ARGS)

install: $(VENV)/installed-dev

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(None if (3, 10) <= sys.version_info < (3, 14) else \
		"eqf-torch needs Python 3.10 to 3.13; name one, as in: make train PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt constraints-oldest.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/installed-docs: pyproject.toml constraints.txt constraints-oldest.txt | $(BIN)/python
	$(INSTALL) --editable ".[docs]"
	touch $@ $(VENV)/installed

$(VENV)/installed-dev: pyproject.toml constraints.txt constraints-oldest.txt | $(BIN)/python
	$(INSTALL) --editable ".[dev,sweeps,optuna,tensorboard,mlflow,wandb]"
	touch $@ $(VENV)/installed
