PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo console test lint bench arm

demo: .venv/.demo
	$(BIN)/nacellewatch demo

console: .venv/.demo .venv/.console
	$(BIN)/nacellewatch console --demo

test: .venv/.dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev
	$(BIN)/python -m benchmarks

arm: .venv/.dev
	$(BIN)/python -m benchmarks.arm

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# One stamp an extra, so that the demo does not wait for PyTorch.
.venv/.demo .venv/.console .venv/.dev: .venv/.%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@
