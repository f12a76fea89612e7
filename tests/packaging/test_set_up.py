"""The choice of Python for `make`."""

import runpy

from tests.harness.site import ROOT

set_up = runpy.run_path(ROOT / "deploy/set_up.py")


def test_the_newest_python_that_will_do_comes_first(tmp_path, monkeypatch):
    answers = {
        "path/python3": "3 12 1 1",
        "path/python3.9": "3 9 0 1",
        "path/python3-config": "3 99 0 1",
        "pyenv/versions/a/bin/python3": "3 12 8 1",
        "pyenv/versions/beta/bin/python3": "3 15 0 0",
        "pyenv/versions/broken/bin/python3": "",
        "uv/cpython/bin/python3.13": "3 13 2 1",
    }
    for name, answer in answers.items():
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"#!/bin/sh\necho {answer}\n")
        path.chmod(0o755)
    for name, folder in {"PATH": "path", "PYENV_ROOT": "pyenv", "UV_PYTHON_INSTALL_DIR": "uv"}.items():
        monkeypatch.setenv(name, str(tmp_path / folder))
    chosen = set_up["usable"](set_up["candidates"]()).values()
    assert list(chosen) == [f"{tmp_path}/uv/cpython/bin/python3.13", f"{tmp_path}/pyenv/versions/a/bin/python3"]
