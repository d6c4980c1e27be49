PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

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

# One at a time: timings taken side by side disturb each other.
bench: $(READY)
	for script in benchmarks/*.py; do echo "== $$script"; $(BIN)/python $$script || exit; done

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[cluster,dev,docs]"
	touch $@
