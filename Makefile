# Every target sets up .venv first. It takes Python 3.11: make PYTHON=/path/to/python3.11, if it has another name.
PYTHON ?= $(shell python3.11 -c '' 2>/dev/null && echo python3.11 || echo python3)
SCENARIO ?= downlink-446
OUT ?= results/$(basename $(notdir $(SCENARIO)))

BIN := .venv/bin
READY := .venv/.installed

.PHONY: run test lint bench validate figures setup

run: $(READY)
	$(BIN)/python -m linksim run "$(SCENARIO)" --out "$(OUT)"

test: $(READY)
	$(BIN)/python -m pytest

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python -m benchmarks

validate: $(READY)
	$(BIN)/python -m benchmarks.validate

figures: $(READY)
	$(BIN)/python -m benchmarks.paper_figures

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	@test -x $(BIN)/pip || $(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 is needed: make PYTHON=/path/to/python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --disable-pip-version-check --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
