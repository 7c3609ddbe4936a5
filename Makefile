# Every target makes the virtual environment that it needs. PYTHON must be 3.11 or newer.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Compiling every dependency up front would take longer than installing it. Python compiles what it
# imports instead, and must be free to keep the result.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check
unexport PYTHONDONTWRITEBYTECODE

# The tests already run on two workers, which BLAS threads would only compete with.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint unit doctests docs wheel vignettes readme installs oldest newest

demo: $(VENV)/.package
	@$(BIN)/python tools/demo.py

# The other checks use one core each, so they run side by side.
test: $(VENV)/.tools
	$(MAKE) -j 2 wheel doctests lint docs
	$(MAKE) unit

lint: $(VENV)/.tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

doctests: $(VENV)/.tools
	$(BIN)/pytest -q --doctest-modules mlrwl

unit: $(VENV)/.tools
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not vignette"

# Builds the manual into site/.
docs: $(VENV)/.tools
	$(BIN)/mkdocs build --strict

wheel: $(VENV)/.tools
	$(BIN)/python -m tools.check_install wheel

# These two rewrite committed pages with today's output.
vignettes: $(VENV)/.tools
	$(BIN)/python -m tools.render_vignettes
	$(BIN)/pytest -q -n 2 -m vignette

readme: $(VENV)/.package
	$(BIN)/python tools/readme.py --write README.md

# The remaining three are for a release. The git install sees only what is committed.
installs: $(VENV)/.tools
	$(BIN)/python -m tools.check_install wheel sdist git

oldest:
	$(PYTHON) -m tools.check_versions oldest

# Name the interpreter, as in: make newest PYTHON=python3.13
newest:
	$(PYTHON) -m tools.check_versions newest

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable ".[test,lint,docs]"
	@touch $@ $(VENV)/.package
