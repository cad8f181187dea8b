PYTHON ?= python3
BIN := .venv/bin
PEERS := .venv-bench/bin

.PHONY: demo test test-slow docs lint format paper bench discovery dirty literature laws calibration ablation seeds rigs answers fields clean

demo: .venv/installed
	$(BIN)/nsbl example airfoil build/demo
	$(BIN)/nsbl fit build/demo/airfoil.toml --out build/demo/run

test: .venv/installed
	$(BIN)/pytest -n auto -m "not slow"

test-slow: .venv/installed
	$(BIN)/pytest -n auto -m slow

docs: .venv/installed
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/site

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

format: .venv/installed
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

paper: .venv/installed
	$(BIN)/python -m benchmarks.paper

bench: .venv-bench/installed
	$(PEERS)/python -m benchmarks.speed

discovery: .venv-bench/installed
	$(PEERS)/python -m benchmarks.discovery.sindy
	$(PEERS)/python -m benchmarks.discovery

dirty: .venv-bench/installed
	$(PEERS)/python -m benchmarks.dirty.sindy
	$(PEERS)/python -m benchmarks.dirty

literature: .venv/installed
	$(BIN)/python -m benchmarks.literature

laws: .venv-bench/installed
	$(PEERS)/python -m benchmarks.laws.peers
	$(PEERS)/python -m benchmarks.laws

calibration: .venv/installed
	$(BIN)/python -m benchmarks.calibration

ablation: .venv/installed
	$(BIN)/python -m benchmarks.ablation

DATA ?= ../shared/data
rigs: .venv/installed
	$(BIN)/python -m benchmarks.rigs $(DATA)

seeds: .venv/installed
	$(BIN)/python -m benchmarks.seeds --aside --rigs

answers: .venv/installed
	$(BIN)/python -m benchmarks.answers
	$(BIN)/python -m benchmarks.answers.measured $(DATA)

fields: .venv/installed
	$(BIN)/python -m benchmarks.fields --data $(DATA)

clean:
	rm -rf .venv .venv-bench build dist

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

.venv-bench/installed: pyproject.toml benchmarks/requirements.txt
	$(PYTHON) -m venv .venv-bench
	$(PEERS)/pip install --quiet --requirement benchmarks/requirements.txt --editable .
	touch $@
