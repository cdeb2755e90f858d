# Each target makes the environment that it needs, with nothing but Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

# Runs and tests start many processes, and each would compile the sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-fast test-slow test-wheel lint docs install

demo: install
	$(BIN)/repsweep demo

test: $(VENV)/.test
	$(PYTEST)

test-fast: $(VENV)/.test
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal --quiet --fast

test-slow: $(VENV)/.test
	$(PYTEST) -m slow --timeout 1800

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.lint
	$(BIN)/mkdocs build --strict --quiet

# From an empty folder, so that nothing of the checkout can stand in for what the wheel lacks.
test-wheel:
	set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; \
	$(PYTHON) -m venv "$$scratch/env"; \
	"$$scratch/env/bin/python" -m pip wheel --quiet --no-deps --wheel-dir "$$scratch" .; cd "$$scratch"; \
	env/bin/python -m pip install --quiet --no-compile ./*.whl; \
	env/bin/repsweep demo; \
	for name in europe eoles energyscope my-data my-model; do env/bin/repsweep init $$name; done; \
	env/bin/repsweep check my-model.toml

install: $(VENV)/.installed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "repsweep needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@ $(VENV)/.installed
