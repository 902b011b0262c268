PYTHON ?= python3
BIN := .venv/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder --durations 10

.PHONY: demo test test-slow test-floors lint docs data

demo: .venv/installed
	$(BIN)/dfk run data/availability/campaign.yaml --out results/availability

test: .venv/installed-dev
	$(PYTEST) -m 'not slow'

test-slow: .venv/installed-dev
	$(PYTEST) -m slow

# The oldest version of each dependency that pyproject.toml allows, with the newest of all else.
# uv installs them, since pip can search for a long time before it finds that two floors conflict.
test-floors:
	$(PYTHON) -m venv --clear build/floors
	$(PYTHON) .ci/floors.py > build/floors/pins.txt
	build/floors/bin/pip install --quiet uv
	build/floors/bin/uv pip install --quiet --python build/floors -c build/floors/pins.txt -e '.[dev,farm,fmu,ui]'
	$(subst $(BIN),build/floors/bin,$(PYTEST)) $(TESTS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/manual
	@echo "Open build/manual/index.html"

data:
	$(PYTHON) tools/download_published.py $(DATA_OPTIONS)

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev,farm]'
	touch $@ .venv/installed
