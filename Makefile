# Each target does its own set-up, in .venv. It needs only Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
PARALLEL := --numprocesses auto --maxprocesses 4 --dist worksteal
# A parallel worker keeps to its share of the cores. These tests need all cores, so they run alone.
ALONE := tests/runtime/test_couplings.py tests/plant/test_lanes.py
CONTAINERS := tests/deploy/test_containers.py

.PHONY: demo test quick containers thorough lint docs gallery hooks pins benchmark survey soak versions

demo: .venv/with-plot
	$(BIN)/kappagrid run on-grid-transitions

test: .venv/with-test
	$(BIN)/pytest $(CASES) $(PARALLEL) $(addprefix --ignore ,$(ALONE) $(CONTAINERS)); \
		parallel=$$?; $(BIN)/pytest $(CASES) $(ALONE) && exit $$parallel

quick: .venv/with-test
	$(BIN)/pytest -q $(PARALLEL) @tests/quick.txt

containers: .venv/with-test
	$(BIN)/pytest $(CASES) $(CONTAINERS)

thorough:
	$(MAKE) --jobs 1 --keep-going CASES=--thorough test containers versions survey soak

lint: .venv/with-test .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python tests/project/structure.py

docs: .venv/with-docs
	$(BIN)/python docs/generate.py
	rm -rf build/docs
	$(BIN)/python docs/site/build.py

gallery: .venv/with-docs
	$(BIN)/python docs/gallery.py

hooks: .venv/with-lint
	$(BIN)/pre-commit install

pins: .venv/with-versions
	$(BIN)/uv pip compile --quiet --universal --no-header --no-annotate --all-extras \
		--python-version 3.11 pyproject.toml --output-file constraints.txt

benchmark: .venv/with-benchmark
	$(BIN)/python -m benchmarks

survey: .venv/with-test
	PYTHONPATH=tests $(BIN)/python -m ordinary

soak: .venv/with-plot
	$(BIN)/python tests/deploy/soak.py 1200

# NEWEST names the newest Python at hand, as in: make versions NEWEST=python3.15
versions: .venv/with-versions
	$(BIN)/python tests/project/versions.py $(NEWEST)

# The pinned versions have no wheels beyond Python 3.14, so there pip chooses.
PINS = $$($(BIN)/python -c 'import sys; print("--constraint constraints.txt" * (sys.version_info < (3, 15)))')
.venv/with-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PINS) --editable ".[$*]"
	touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "kappagrid needs Python 3.11 or later; try: make PYTHON=python3.11")'
	@$(PYTHON) -c 'import platform, sys; sys.exit((sys.platform, platform.machine()) == ("darwin", "x86_64") and sys.version_info >= (3, 14) and "on an Intel Mac, numba needs Python 3.13 or earlier; try: make PYTHON=python3.13")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }
