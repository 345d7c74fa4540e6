PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
# Without bytecode on disk, each job of the demo and the tests would compile the library again.
unexport PYTHONDONTWRITEBYTECODE
PIP_INSTALL := .venv/bin/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable
PYTEST := .venv/bin/pytest --numprocesses 2 --dist loadgroup

.PHONY: install develop demo test test-slow lint bench ship release

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP_INSTALL) .
	touch $@

# With the tools and extras that the checks and benchmarks need, and the study does not.
develop: .venv/developing

.venv/developing: .venv/installed
	$(PIP_INSTALL) '.[dev,cluster,clinic,onnx,wearable]'
	touch $@

# Starts from nothing each time, so that it runs the checkout's present code.
demo: install
	rm -rf demo
	.venv/bin/apnealab init demo --preset demo
	cd demo && dvc repro
	@echo && cat demo/reports/tables/finding.md
	@echo "The whole report is demo/reports/index.html"

test: develop
	$(PYTEST) -m "not slow"

# Whole studies that are killed, extended, installed elsewhere or upgraded.
test-slow: develop
	$(PYTEST) -m slow

lint: develop
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

bench: develop
	.venv/bin/python -m benchmarks $(ONLY)

# From a finished study of the real recordings: the models that `apnealab score` uses, the searches' picks, and the
# figures that the README and the report quote.
ship: install
	cp data/models/pooled/*/*.json data/models/pooled/*/*.safetensors src/apnealab/scoring/shipped/
	for pick in data/search/*/pick.json; do cp $$pick src/apnealab/pipeline/picks/$$(basename $$(dirname $$pick)).json; done
	cp params.yaml src/apnealab/pipeline/workspace/defaults.yaml
	.venv/bin/python -m publishing quote

# Shipping changes the package, on which the last stages depend, so those run a second time.
release: develop
	.venv/bin/dvc repro
	$(MAKE) ship
	.venv/bin/dvc repro
	.venv/bin/python -m publishing quote
	.venv/bin/python -m publishing check --release
	.venv/bin/apnealab audit
	rm -rf dist
	.venv/bin/hatchling build --target wheel
	.venv/bin/python -m publishing pack
