PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint generated

demo: .venv/.installed
	$(BIN)/heatwatch demo $(ARGS)

# Many tests wait on servers, so three workers keep two cores busy.
test: .venv/.installed-dev
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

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
