PYTHON ?= python3
BIN := .venv/bin
# Small solves are fastest on one thread, and give the same result every time.
export OPENBLAS_NUM_THREADS := 1
export OMP_NUM_THREADS := 1

.PHONY: demo test lint bench docs

demo: .venv/demo-ready
	$(BIN)/stillwell demo

test: .venv/test-ready
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/test-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/bench-ready
	$(BIN)/python -m benchmarks.peers

docs: .venv/test-ready
	$(BIN)/python docs/make_reference.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/demo-ready: EXTRAS = bench
.venv/test-ready: EXTRAS = bench,mqtt,metrics,design,campaign,dev
.venv/bench-ready: EXTRAS = bench,peers,dev
.venv/%-ready: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[$(EXTRAS)]'
	touch $@
