PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint samples

demo: .venv/installed
	$(BIN)/somnocam analyze sample_videos/simulated_osa.mp4 -o demo.somnocam

test: .venv/installed-dev
	$(BIN)/pytest

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

samples: .venv/installed
	$(BIN)/somnocam simulate -o sample_videos/simulated_healthy.mp4 --minutes 26 --ahi 0 --seed 9001
	$(BIN)/somnocam simulate -o sample_videos/simulated_osa.mp4 --minutes 26 --ahi 42 --seed 9002

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
