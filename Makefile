PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALLED := $(VENV)/installed

# Tests start many processes, and each would compile every import anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test install-test lint e2e bench lock

demo: $(INSTALLED)
	$(BIN)/outlast demo

test: $(INSTALLED)
	$(BIN)/pytest -n 3 --dist worksteal --ignore tests/e2e --ignore tests/install

install-test: $(INSTALLED)
	$(BIN)/pytest tests/install

e2e: $(INSTALLED)
	tests/e2e/run.sh $(BIN)/pytest tests/e2e --timeout 900 $(E2E_ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lock: $(INSTALLED)
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-annotate \
	  --custom-compile-command "make lock" pyproject.toml --output-file requirements.lock

$(INSTALLED): pyproject.toml requirements.lock
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint requirements.lock --editable ".[dev]"
	touch $@
