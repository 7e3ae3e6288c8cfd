PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench fuzz samples clean

demo: $(VENV)/.core
	mkdir -p build
	$(BIN)/sniff decode captures/demo.pcapng | head -n 20
	$(BIN)/sniff report captures/demo.pcapng
	$(BIN)/sniff export captures/demo.pcapng -o build/demo.parquet --force
	@echo "Wrote build/demo.parquet. To browse the capture: $(BIN)/sniff demo"

test: $(VENV)/.test
	$(BIN)/pytest -n auto

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.test
	$(BIN)/python -m compileall -q sniff dissectors
	$(BIN)/python -m tests.benchmarks.decoding
	$(BIN)/python -m tests.benchmarks.tui --huge
	$(BIN)/python -m tests.benchmarks.tap

SECONDS ?= 600
fuzz: $(VENV)/.test $(VENV)/.fuzz
	for target in readers dissectors filters; do \
		$(BIN)/python -m tests.fuzz $$target --seconds $(SECONDS) || exit 1; \
	done

samples: $(VENV)/.test
	$(BIN)/python -m captures.making
	$(BIN)/python docs/screenshot.py

clean:
	rm -rf $(VENV) build dist *.egg-info

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.fuzz: $(VENV)/.core
	$(BIN)/pip install -q -e '.[$(subst .,,$(@F))]'
	touch $@
