PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# One thread: the tests run in two processes, and benchmarks give each peer the same.
SINGLE := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 RAYON_NUM_THREADS=1

.PHONY: lab test lint test-browser test-notebooks test-install test-oldest test-newest studies bench docs pictures animation

# One stamp for each set of extras, renewed when the dependencies change.
$(VENV)/.with-%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

lab: $(VENV)/.with-lab
	$(BIN)/jupyter lab $(if $(filter 0,$(shell id -u)),--allow-root) tutorials/01-first-tour.ipynb

test: $(VENV)/.with-test
	$(SINGLE) $(BIN)/python -m pytest -q -n 2 --dist worksteal

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-browser: $(VENV)/.with-dev
	$(BIN)/python -m pytest -q -m browser

test-notebooks: $(VENV)/.with-dev
	$(BIN)/python -m pytest -q -m notebook

test-install: $(VENV)/.with-dev
	$(BIN)/python -m pytest -q -m install

# Every lower bound of pyproject.toml as a pin, in an environment of its own. Use Python 3.11 or 3.12.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	grep -oE '"[a-z0-9]+(\[[a-z,]+\])?>=[0-9.]+"' pyproject.toml | tr -d '"' | grep -v hatchling \
		| sed -E 's/\[.*\]//; s/>=/==/' > .venv-oldest/pins.txt
	.venv-oldest/bin/python -m pip install --quiet --constraint .venv-oldest/pins.txt --editable ".[test]"
	$(SINGLE) .venv-oldest/bin/python -m pytest -q -n 2 -W ignore::DeprecationWarning

# The newest Python for which all dependencies have wheels. If it is not installed, it comes from conda-forge.
NEWEST := 3.14
test-newest:
	python$(NEWEST) --version 2>/dev/null || test -x .venv-conda/bin/python$(NEWEST) \
		|| micromamba create --quiet --yes --prefix "$(CURDIR)/.venv-conda" --channel conda-forge python=$(NEWEST) pip
	PATH="$(CURDIR)/.venv-conda/bin:$$PATH" $(MAKE) test PYTHON=python$(NEWEST) VENV=.venv-newest

studies: $(VENV)/.with-bench
	$(SINGLE) $(BIN)/python -m benchmarks.studies $(ONLY)

bench: $(VENV)/.with-bench
	$(SINGLE) $(BIN)/python -m benchmarks.speed $(ONLY)

docs: $(VENV)/.with-docs
	$(SINGLE) $(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs . build/site
	@echo "Open build/site/index.html"

pictures: $(VENV)/.with-docs
	$(SINGLE) $(BIN)/python docs/pictures.py

animation: $(VENV)/.with-dev
	PYTHONPATH=tests $(BIN)/python docs/animation.py
