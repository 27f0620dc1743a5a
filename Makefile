PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALLED := $(VENV)/installed
PEERS := .venv-peers
DEMO := .venv-demo
# The dependencies that only Kubernetes and graphs need.
NOT_IN_DEMO := aiohttp cel-expr-python kubernetes

# The folders of tests that have targets of their own.
SUITES := chaos console e2e install libraries monitoring proxy upgrade
# The tests that start the most processes, which would take `make test` past five minutes.
WITH_PROCESSES := api cli examples telemetry worker

# Tests start many processes, and each would compile every import anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-console test-libraries test-monitoring test-processes test-proxy test-upgrade screenshot chaos chaos-short compatibility install-test lint e2e bench lock

demo: $(DEMO)/installed
	$(DEMO)/bin/outlast demo

test: $(INSTALLED)
	$(BIN)/pytest -n 3 --dist worksteal $(SUITES:%=--ignore tests/%) $(WITH_PROCESSES:%=--ignore tests/%)

test-processes: $(INSTALLED)
	$(BIN)/pytest -n 3 --dist worksteal $(WITH_PROCESSES:%=tests/%)

test-console: $(INSTALLED)
	test -n "$$CHROMIUM" || command -v chromium >/dev/null || tests/support/debian.sh chromium
	$(BIN)/pytest -n 2 --dist loadfile tests/console

test-libraries: $(INSTALLED)
	$(BIN)/pip install --quiet --constraint requirements.lock --editable ".[test-libraries]"
	command -v pgbouncer >/dev/null || test -x /usr/sbin/pgbouncer || tests/support/debian.sh pgbouncer
	$(BIN)/pytest -n 2 --dist loadfile tests/libraries

test-monitoring: $(INSTALLED)
	command -v prometheus >/dev/null || tests/support/debian.sh prometheus
	test -n "$$CHROMIUM" || command -v chromium >/dev/null || tests/support/debian.sh chromium
	$(BIN)/pytest -n 3 --dist load --maxschedchunk 1 tests/monitoring

test-proxy: $(INSTALLED)
	{ test -x /usr/sbin/nginx || command -v nginx; } >/dev/null && command -v curl >/dev/null || \
	  tests/support/debian.sh nginx curl
	$(BIN)/pytest tests/proxy

# The first test of each process also installs the releases, within its timeout.
test-upgrade: $(INSTALLED)
	$(BIN)/pytest -n 2 --dist worksteal tests/upgrade --timeout 900

screenshot: $(INSTALLED)
	tests/support/debian.sh chromium fonts-inter
	$(BIN)/python -m tests.console.screenshot docs

chaos-short: $(INSTALLED)
	tests/chaos/run.sh $(BIN)/pytest tests/chaos -s --show-capture=no --timeout 900

chaos: $(INSTALLED)
	CHAOS_RUNS=100000 CHAOS_FAULTS=204 \
	  tests/chaos/run.sh $(BIN)/pytest tests/chaos -s --show-capture=no --timeout 7200 -k nothing_is_lost

# The oldest Postgres that is supported: by itself, and behind PgBouncer in transaction mode.
compatibility: $(INSTALLED)
	tests/support/debian.sh pgbouncer postgresql-15
	OUTLAST_TEST_POSTGRES_BIN=/usr/lib/postgresql/15/bin $(BIN)/pytest -n 3 --dist worksteal tests/store
	OUTLAST_TEST_POSTGRES_BIN=/usr/lib/postgresql/15/bin OUTLAST_TEST_POOLED=1 \
	  $(BIN)/pytest -n 3 --dist worksteal tests/store tests/worker tests/behaviour

install-test: $(INSTALLED)
	$(BIN)/pytest -n 2 --dist worksteal tests/install

e2e: $(INSTALLED)
	tests/e2e/run.sh $(BIN)/pytest tests/e2e --timeout 900 $(E2E_ARGS)

bench: $(INSTALLED) $(PEERS)/installed
	benchmarks/offline.sh $(BIN)/python -m benchmarks.compare --peers-python $(PEERS)/bin/python $(BENCH_ARGS)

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

$(DEMO)/installed: pyproject.toml requirements.lock Makefile
	$(PYTHON) -m venv --clear $(DEMO)
	$(DEMO)/bin/python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' \
	  | grep -v $(NOT_IN_DEMO:%=-e '^%[<>=~!]') >$(DEMO)/requirements.txt
	$(DEMO)/bin/pip install --quiet --no-compile --constraint requirements.lock --requirement $(DEMO)/requirements.txt
	$(DEMO)/bin/pip install --quiet --no-deps --editable .
	touch $@

$(PEERS)/installed: benchmarks/peers.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/pip install --quiet --requirement benchmarks/peers.txt
	npm install --silent --ignore-scripts --no-save --prefix $(PEERS) @restatedev/restate-server@1.8.1
	touch $@
