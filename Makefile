# Every target sets up .venv first, with Python 3.11 to 3.13. To choose one: make PYTHON=/path/to/python3.11
# The versions in constraints.txt install on no other.
FITS := -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))' 2>/dev/null
PYTHON ?= $(shell for each in python3.11 python3.12 python3.13; do $$each $(FITS) && echo $$each && exit; done; echo python3)
SCENARIO ?= downlink-446
OUT ?= results/$(basename $(notdir $(SCENARIO)))

BIN := .venv/bin
READY := .venv/.installed

.PHONY: run test lint docs bench validate figures setup

run: $(READY)
	$(BIN)/python -m linksim run "$(SCENARIO)" --out "$(OUT)"

test: $(READY)
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m "not long"

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any warning, such as a dead link or anchor, fails the build.
docs: $(READY)
	rm -rf build/site
	$(BIN)/python -m sphinx --fail-on-warning --quiet --conf-dir docs/site . build/site
	@echo "The manual is at build/site/index.html"

bench: $(READY)
	$(BIN)/python -m benchmarks

validate: $(READY)
	$(BIN)/python -m benchmarks.validate

figures: $(READY)
	$(BIN)/python -m benchmarks.validation.paper_figures

setup: $(READY)

# A .venv that is made here is removed if the install fails. One that was there already outlives a failed update.
$(READY): pyproject.toml constraints.txt
	@set -e; \
	if ! $(BIN)/python $(FITS); then \
		$(PYTHON) $(FITS) || { echo "$(PYTHON) is not Python 3.11, 3.12 or 3.13. Name one: make PYTHON=/path/to/python3.11" >&2; exit 1; }; \
		trap 'test -e $@ || rm -rf .venv' EXIT; \
		rm -rf .venv; \
		$(PYTHON) -m venv .venv; \
	fi; \
	echo "Installing linksim and its libraries in .venv"; \
	test -x $(BIN)/pip || $(BIN)/python -m ensurepip --default-pip; \
	$(BIN)/python -m pip install --disable-pip-version-check --quiet --constraint constraints.txt --editable ".[dev,docs]"; \
	touch $@
