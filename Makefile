PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
FIGURES := $(patsubst benchmarks/%.py,build/bench/%.txt,$(sort $(wildcard benchmarks/*.py)))
MEASURED := $(shell find coordinator sites num_ics examples benchmarks/baselines benchmarks/support \
  -name __pycache__ -prune -o -type f -print)

.PHONY: demo test lint docs bench

demo: $(READY)
	$(BIN)/num-ics run demo --out results/demo --overwrite

# Tests start hundreds of processes, which might otherwise each compile the source anew.
# tests/conftest.py sets the order of the files.
test: $(READY)
	$(BIN)/python -m compileall -q coordinator sites num_ics
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Rewrites the generated tables in docs/, and builds the manual into build/manual/.
docs: $(READY)
	$(BIN)/python tools/reference.py
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# One at a time, as timings taken side by side disturb each other. This takes hours, so each script's
# output is kept in build/bench/, and is made again only once the code has changed.
bench: $(READY)
	@$(MAKE) --no-print-directory --keep-going --jobs 1 $(FIGURES)

build/bench/%.txt: SHELL := bash
build/bench/%.txt: benchmarks/%.py $(MEASURED) constraints.txt
	@mkdir -p $(@D); echo "== $<, at $$(date +%H:%M)"
	@set -o pipefail; $(BIN)/python -u $< | tee $@.part
	@mv $@.part $@

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[cluster,dev,docs]"
	touch $@
