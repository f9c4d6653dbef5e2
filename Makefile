PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The versions that were tested, where there are any for this Python.
VERSION := $(shell $(PYTHON) -c 'import sys; print("%d.%d" % sys.version_info[:2])')
PINS := $(wildcard constraints/python$(VERSION).txt)
INSTALL := $(BIN)/python -m pip install --quiet $(addprefix --constraint ,$(PINS)) --editable

.PHONY: install demo test test-quick lint bench constraints

install: $(VENV)/.installed

demo: $(VENV)/.installed
	$(BIN)/jaxaad run simulated --model ridge --model vlaai-small --pooled \
		--set simulator.subjects=4 --set training.epochs=6 --out runs/demo-$$(date +%Y%m%d-%H%M%S)

test: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

test-quick: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile -m "not slow"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/nested_ridge.py

# Pins the newest versions for this Python. Run the tests before committing them.
constraints:
	scratch=$$(mktemp -d) && $(PYTHON) -m venv $$scratch && \
		$$scratch/bin/python -m pip install --quiet --editable '.[datasets,extraction,lsl,slurm,test,lint]' && \
		$$scratch/bin/python -m pip list --format freeze --exclude jaxaad --exclude pip --exclude setuptools \
		> constraints/python$(VERSION).txt && rm -r $$scratch

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("jaxaad needs Python 3.11 or newer, and $(PYTHON) is $(VERSION). Name another: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml $(PINS) | $(BIN)/python
	@echo "Installing jaxaad into $(VENV). The first time takes a minute or two."
	@$(INSTALL) '.[datasets]'
	@touch $@

$(VENV)/.installed-dev: pyproject.toml $(PINS) | $(BIN)/python
	@echo "Installing jaxaad and its test tools into $(VENV). The first time takes a minute or two."
	@$(INSTALL) '.[datasets,extraction,lsl,slurm,test,lint]'
	@touch $@ $(VENV)/.installed
