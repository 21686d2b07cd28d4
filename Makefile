PYTHON ?= python3
BIN := .venv/bin
LOWEST := build/lowest
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# A Node.js that npm installed beside node-opcua goes before an older one of the system.
export PATH := $(CURDIR)/tests/peers/node_modules/.bin:$(PATH):/usr/sbin

.PHONY: demo test lint docs bench soak soak-virtual fuzz lowest test-tools

demo: .venv/runs
	@exec $(BIN)/sensor-bridge demo $(ARGS)

test: test-tools
	$(BIN)/pytest -n 3 --dist loadfile $(ARGS)

lint: .venv/develops
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/runs
	$(BIN)/python -m tools.sensor_tables

bench: test-tools
	$(BIN)/python -m benchmarks $(ARGS)

soak: test-tools
	$(BIN)/python -m tests.campaign $(ARGS)

soak-virtual: .venv/develops
	$(BIN)/python -m tests.campaign.virtual $(ARGS)

fuzz: .venv/develops
	HYPOTHESIS_PROFILE=long $(BIN)/pytest -m hypothesis -n 2 --timeout 0 $(ARGS)

# An environment of its own, made anew, with the lowest version that pyproject.toml allows of each
# dependency. What those depend on in turn is the newest that pip finds, as it would be for a user.
lowest: | $(BIN)/pip
	$(BIN)/python -m venv --clear --without-pip $(LOWEST)
	$(BIN)/python -m tools.lowest > $(LOWEST)/constraints.txt
	$(BIN)/python -m pip --python $(LOWEST) install --quiet --disable-pip-version-check \
		--no-compile -c $(LOWEST)/constraints.txt '.[testing]' ./examples/acme-h1
	$(LOWEST)/bin/python tools/smoke.py
	$(LOWEST)/bin/pytest -q -p no:cacheprovider examples/acme-h1

test-tools: .venv/develops
	@sh tools/install.sh test-tools

$(BIN)/pip:
	@sh tools/install.sh venv $(PYTHON)

.venv/runs: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e .
	@touch $@

.venv/develops: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e '.[dev]'
	@touch $@ .venv/runs
