PYTHON ?= python3
BIN := .venv/bin
COMMA := ,
C_FILES := $(shell find minsurf_cli -name '*.[ch]')

.PHONY: demo test lint guard baseline sanitize viewers arm wine bench clean

demo: .venv/.has-core
	@echo "Blurring the sample images, adding noise, restoring them, and scoring each against its original."
	$(BIN)/minsurf evaluate sample_images -c configs/demo.yaml -o out/demo --report
	@echo "Open out/demo/report.html in a browser to compare before and after."

test: .venv/.has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The project's own metrics, against the committed baseline. `make baseline` accepts new ones.
BACKEND ?= auto
guard baseline: .venv/.has-core
	$(BIN)/minsurf evaluate sample_images -c tests/baseline/guard.yaml --backend $(BACKEND) -o out/guard -q
	$(BIN)/minsurf check out/guard/results.csv --baseline tests/baseline/results.csv $(if $(filter baseline,$@),--update)

# The C under AddressSanitizer and UBSan.
sanitize: .venv/.has-test
	bash .ci/sanitize

# Real ImageJ and Bio-Formats open what minsurf writes.
viewers: .venv/.has-test
	bash .ci/viewers

# The main job on other platforms, under emulation. docs/platforms.md says what each needs.
arm wine:
	bash .ci/$@

bench: .venv/.has-bench
	$(BIN)/python -m benchmarks.speed

clean:
	rm -rf .venv build dist out *.egg-info minsurf_cli/*/native/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each extra of pyproject.toml, or for several, as in `.has-test,lint`.
# A change to the C rebuilds it.
.venv/.has-%: pyproject.toml setup.py $(C_FILES) | $(BIN)/python
	@echo "Installing minsurf and its libraries into .venv. This takes a minute or two, the first time only."
	$(BIN)/python -m pip install --quiet --editable '.$(if $(filter core,$*),,[$*])'
	touch $@ $(addprefix .venv/.has-,core $(subst $(COMMA), ,$*))
