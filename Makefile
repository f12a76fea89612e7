# Empty: the newest that is found.
PYTHON ?=
BIN := .venv/bin
SEEDS ?= 1-2000
# More than two cores' worth, since the tests that start the product spend half their time waiting.
WORKERS ?= 5
# The tests start the product hundreds of times, and it would be compiled each time.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test simulate lint bench lock messages

run: .venv/installed
	$(BIN)/morsefleet serve --demo $(ARGS)

# With no npm, the tests that need its packages are skipped.
test: .venv/installed-dev $(if $(shell command -v npm),node_modules/.installed)
	$(BIN)/pytest -n $(WORKERS) --dist loadgroup --no-loadscope-reorder $(ARGS)

simulate: .venv/installed-dev
	$(BIN)/pytest -q -n auto --tb=short --show-capture=no tests/simulation --seeds $(SEEDS) $(ARGS)

lint: .venv/installed-dev node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	MORSEFLEET_DATA_DIR=.venv/data $(BIN)/mypy
	$(BIN)/lint-imports
	npm run --silent lint

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

# Needs uv. Add ARGS=--upgrade to move to newer versions.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml -o constraints.txt $(ARGS)

# Needs gettext. Adds the source's new strings to the catalogues.
messages: .venv/installed-dev
	for domain in django djangojs; do \
		MORSEFLEET_DATA_DIR=.venv/data $(BIN)/morsefleet makemessages -l cs -d $$domain --no-location --no-obsolete \
			--no-wrap -i node_modules -i vendor -i tests -i benchmarks; \
	done

.venv/installed: pyproject.toml constraints.txt $(wildcard tracking/locale/*/*/*.po)
	$(or $(PYTHON),python3) deploy/set_up.py --python '$(PYTHON)'
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet -c constraints.txt -e '.[maps,postgres,sso,dev]'
	touch $@

# After the Python packages, whose build may run npm too.
node_modules/.installed: package-lock.json | .venv/installed-dev
	npm ci --no-audit --no-fund
	touch $@
