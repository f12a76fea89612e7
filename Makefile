# Empty: the newest that is found.
PYTHON ?=
BIN := .venv/bin

.PHONY: run test lint bench lock messages

run: .venv/installed
	$(BIN)/morsefleet serve --demo $(ARGS)

test: .venv/installed-dev
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

lint: .venv/installed-dev node_modules/eslint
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

node_modules/eslint: package-lock.json
	npm ci --no-audit --no-fund
	touch $@
