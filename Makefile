PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile --no-loadscope-reorder

# The tests start many interpreters: compile only what they import, and only once.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow validate lint samples

demo: .venv/installed
	$(BIN)/somnocam analyze sample_videos/simulated_osa.mp4 -o demo.somnocam

test: .venv/installed-dev
	$(PYTEST) -m "not slow and not validation"

test-slow: .venv/installed-dev
	$(PYTEST) -m "slow and not validation"

# Both parts run, and either can fail. TABLES may name some of the tables.
NEEDS_RENDERER := $(findstring renders,$(or $(TABLES),renders))
validate: .venv/installed-dev $(if $(NEEDS_RENDERER),.venv/renderer)
	$(BIN)/python -m validation $(TABLES); tables=$$?; $(PYTEST) -m validation && exit $$tables

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

samples: .venv/installed
	$(BIN)/somnocam simulate -o sample_videos/simulated_healthy.mp4 --minutes 26 --ahi 0 --seed 9001
	$(BIN)/somnocam simulate -o sample_videos/simulated_osa.mp4 --minutes 26 --ahi 42 --seed 9002

# axe-core checks the pages' accessibility. Without it, those tests are skipped.
.venv/axe: | .venv/installed-dev
	npm install --silent --no-save --no-package-lock --prefix $@ axe-core@4

# mediamtx stands in for a camera. Without it, the tests of live recording are skipped.
.venv/mediamtx: | .venv/installed-dev
	micromamba create --quiet --yes --prefix $(CURDIR)/$@ --channel conda-forge mediamtx

# These make the bodies on which posture is validated.
.venv/renderer: | .venv/installed-dev
	$(BIN)/pip install --quiet torch==2.13.0 anny
	touch $@

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable '.[dev]'
	touch $@ .venv/installed
