PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test slow lint notebooks students deep lowest mutants references docs

demo: $(VENV)/.core
	$(BIN)/pdrcon demo

test: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal

slow: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 tests/run_notebooks.py

students: $(VENV)/.dev
	$(BIN)/python notebooks/handout.py build/students

deep: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist worksteal -m "" --hypothesis-profile=deep \
		tests/fitting/test_combinations.py tests/fitting/test_large.py \
		tests/solvers/test_latent.py tests/solvers/test_losses.py \
		tests/solvers/test_properties.py tests/solvers/test_symmetries.py tests/solvers/test_wrong_maps.py

lowest: $(VENV)/.dev
	$(BIN)/uv venv -q --allow-existing --python $(BIN)/python $(VENV)/lowest
	$(BIN)/uv pip install -q --python $(VENV)/lowest --resolution lowest-direct -r pyproject.toml \
		--extra dev --extra files --extra sklearn --extra testing --extra cluster
	$(BIN)/uv pip install -q --python $(VENV)/lowest --no-deps -e .
	$(VENV)/lowest/bin/pytest -q -n 2 --dist worksteal

mutants: $(VENV)/.dev
	$(BIN)/python -m pip install -q -e ".[mutants]"
	$(BIN)/python -m tests.mutants 100

references: $(VENV)/.dev
	$(BIN)/python -m references

docs: $(VENV)/.docs
	rm -rf build/site build/api
	$(BIN)/sphinx-build -q -W --keep-going -c docs . build/site
	cp build/site/README.html build/site/index.html

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[files]"
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[docs]"
	touch $@
