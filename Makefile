PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-all lint generated

demo: .venv/.installed
	$(BIN)/heatwatch demo $(ARGS)

# Many tests wait on servers, so three workers keep two cores busy.
PYTEST := $(BIN)/pytest -n 3
# A file of slow tests may share one running service, and then counts on its order.
BY_FILE := --dist loadfile

test: .venv/.installed-dev
	$(PYTEST) --dist worksteal -m "not slow" $(ARGS)

test-slow: .venv/.installed-dev
	$(PYTEST) $(BY_FILE) -m slow $(ARGS)

test-all: .venv/.installed-dev
	$(PYTEST) $(BY_FILE) $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

generated: .venv/.installed
	$(BIN)/heatwatch grafana export --out grafana
	$(BIN)/heatwatch schema > config/schema.json

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
