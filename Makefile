PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
COLAB_PYTHON ?= $(shell .ci/find-python 3.13)
EXTRAS := datasets,extraction,lsl,slurm,test,lint,docs

# The versions that were tested, where there are any for this Python.
VERSION := $(shell $(PYTHON) -c 'import sys; print("%d.%d" % sys.version_info[:2])')
PINS := $(wildcard constraints/python$(VERSION).txt)
PINNED := --quiet $(addprefix --constraint ,$(PINS))
PIP := $(BIN)/python -m pip install $(PINNED)
# uv takes a fifth of pip's time. It does not read pip's settings, so behind a mirror pip may have to do the work.
install = { $(PIP) uv && $(BIN)/uv pip install --python $(BIN)/python $(PINNED) --editable $(1); } || \
	{ echo "Trying with pip, which takes a few minutes."; $(PIP) --editable $(1); }
# uv leaves it to the first import to compile a module. The result is kept, or every process would compile it again.
unexport PYTHONDONTWRITEBYTECODE

PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4
# A file's tests share compiled code, and conftest.py puts the files in order.
BY_FILE := --dist loadfile --no-loadscope-reorder

.PHONY: install demo test test-quick test-manual test-install test-colab lint docs bench constraints

install: $(VENV)/.installed

demo: $(VENV)/.installed
	$(BIN)/jaxaad run simulated --model ridge --model auto --set simulator.subjects=6 \
		--out runs/demo-$$(date +%Y%m%d-%H%M%S)

test: $(VENV)/.installed-dev
	$(PYTEST) $(BY_FILE) -m "not manual and not install"

test-quick: $(VENV)/.installed-dev
	$(PYTEST) $(BY_FILE) -m "not manual and not install and not slow"

test-manual: $(VENV)/.installed-dev
	$(PYTEST) -m manual tests/manual

test-install: $(VENV)/.installed-dev
	$(PYTEST) -m install tests/platforms --ignore tests/platforms/test_colab.py

# The tests build on one environment, so they run in order.
test-colab: $(VENV)/.installed-dev
	@test -n "$(COLAB_PYTHON)" || { echo "Colab has Python 3.13, and none was found. Name one: make test-colab COLAB_PYTHON=PATH"; exit 1; }
	COLAB_PYTHON="$(COLAB_PYTHON)" $(BIN)/pytest tests/platforms/test_colab.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build --fail-on-warning --keep-going --fresh-env --quiet --doctree-dir build/doctrees docs site

# mambapy asks for any PyTorch, so the tested one goes first.
bench: $(VENV)/.installed-dev
	@$(PIP) torch==2.13.0
	@$(PIP) fftrf mambapy
	$(BIN)/python benchmarks/run_all.py

# Pins the newest versions for this Python. Run the tests before committing them.
constraints:
	scratch=$$(mktemp -d) && $(PYTHON) -m venv $$scratch && \
		$$scratch/bin/python -m pip install --quiet uv --editable '.[$(EXTRAS)]' && \
		$$scratch/bin/python -m pip list --format freeze --exclude jaxaad --exclude pip --exclude setuptools \
		> constraints/python$(VERSION).txt && rm -r $$scratch

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("jaxaad needs Python 3.11 or newer, and $(PYTHON) is $(VERSION). Name another: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml $(PINS) | $(BIN)/python
	@echo "Installing jaxaad into $(VENV). The first time takes about half a minute."
	@$(call install,'.[datasets]')
	@touch $@

$(VENV)/.installed-dev: pyproject.toml $(PINS) | $(BIN)/python
	@echo "Installing jaxaad and its test tools into $(VENV). The first time takes about half a minute."
	@$(call install,'.[$(EXTRAS)]')
	@touch $@ $(VENV)/.installed
