PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# For new databases. Those of MongoDB 6.0 are opened by the mongod that pip installs.
MONGODB := 8.0

.PHONY: install demo test lint docs

install: $(VENV)/.installed

demo: install
	$(BIN)/ampel-blazar demo

test: lint docs
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs docs/_build

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	@echo "Installing into $(VENV). TensorFlow is large, so this takes a few minutes."
	$(PIP) --editable .
	if command -v micromamba >/dev/null && [ ! -x $(VENV)/mongodb-$(MONGODB)/bin/mongod ]; then \
		micromamba create --quiet --yes --prefix "$(abspath $(VENV))/mongodb-$(MONGODB)" \
			--override-channels --channel conda-forge mongodb=$(MONGODB) \
		|| echo "conda-forge gave no mongod, so the one that pip installed will run."; \
	fi
	touch $@

# voevent-parse builds on Python 3.11 alone. ampel-kafka stays out of AMPEL's sight, because
# on Python 3.11 its producer is a syntax error that stops `ampel config build`.
$(VENV)/.installed-dev: $(VENV)/.installed
	$(PIP) --editable '.[dev]' 'voevent-parse==1.0.3; python_version < "3.12"'
	$(PIP) --no-deps --upgrade --target $(VENV)/cluster ampel-kafka
	touch $@
