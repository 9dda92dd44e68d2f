PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test test-another-processor lint notebooks docs wheel bench

demo: $(VENV)/.installed
	MPLBACKEND=Agg $(BIN)/python examples/demo.py

test: $(VENV)/.dev-installed
	$(BIN)/python -m pytest -n auto --dist worksteal

# The tests that compare numbers. The others check messages, files and plots.
NUMERICAL := models theory process_library dynamics calibration indicators \
	engine/compiler engine/member

test-another-processor: $(VENV)/.dev-installed
	PYTHON=$(BIN)/python .ci/as-another-processor \
		$(BIN)/python -m pytest -n auto --dist worksteal $(addprefix tests/,$(NUMERICAL)) \
		--ignore tests/process_library/kit/test_copies.py -k "not every_process_in_every_preset"

lint: $(VENV)/.dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

notebooks: $(VENV)/.dev-installed demo
	cp demo-output/advice.png docs/demo.png
	$(BIN)/python examples/refresh.py

docs: $(VENV)/.dev-installed
	rm -rf site
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --doctree-dir build/doctrees docs site

wheel: $(VENV)/.dev-installed
	rm -rf dist
	$(BIN)/python -m build
	PYTHON=$(PYTHON) .ci/try-install dist/*.whl

bench: $(VENV)/.dev-installed
	$(BIN)/python -m benchmarks

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev-installed: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[dev,dev-s3,docs]"
	touch $@
