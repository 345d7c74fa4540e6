PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
PIP_INSTALL := .venv/bin/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable

.PHONY: install develop demo test lint bench ship

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP_INSTALL) '.[cluster]'
	touch $@

# With the tools and extras that the checks and benchmarks need, and the study does not.
develop: .venv/developing

.venv/developing: .venv/installed
	$(PIP_INSTALL) '.[dev,clinic,onnx,wearable]'
	touch $@

# Starts from nothing each time, so that it runs the checkout's present code.
demo: install
	rm -rf demo
	.venv/bin/apnealab init demo --preset demo
	cd demo && dvc repro
	@echo && cat demo/reports/tables/finding.md
	@echo "The whole report is demo/reports/index.html"

test: develop
	.venv/bin/pytest --numprocesses 2 --dist loadgroup

lint: develop
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

bench: develop
	.venv/bin/python -m benchmarks $(ONLY)

# The models that `apnealab score` uses and the searches' picks, from a finished study of the real recordings.
ship:
	cp data/models/pooled/*/*.json data/models/pooled/*/*.safetensors src/apnealab/scoring/shipped/
	for pick in data/search/*/pick.json; do cp $$pick src/apnealab/study/picks/$$(basename $$(dirname $$pick)).json; done
