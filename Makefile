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

# One at a time, as timings taken side by side disturb each other. Each script's output is also kept
# in build/bench/. A failure is reported at the end, so that it does not cost the others' figures.
bench: SHELL := bash
bench: $(READY)
	@mkdir -p build/bench; set -o pipefail; failed=; \
	for script in benchmarks/*.py; do \
	  echo "== $$script, at $$((SECONDS / 60)) minutes"; \
	  $(BIN)/python -u $$script | tee build/bench/$$(basename $$script .py).txt || failed+=" $$script"; \
	done; \
	echo "== $$((SECONDS / 60)) minutes in all$${failed:+. Failed:$$failed}"; [[ -z $$failed ]]

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[cluster,dev,docs]"
	touch $@
