"""The Python that a release offered is still there, with the same arguments."""

import inspect
from importlib import import_module

from tests.released import names


def has(module, written):
    path, _, arguments = written.removesuffix(")").partition("(")
    owner, _, name = path.rpartition(".")
    holder = getattr(module, owner, None) if owner else module
    if not arguments:
        return name in dir(holder) or name in getattr(holder, "__annotations__", ())
    if not hasattr(holder, name):
        return False
    given = arguments.split(",")
    now = inspect.signature(getattr(holder, name)).parameters.values()
    now = [p for p in now if p.name not in ("self", "cls") and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    added = now[len(given) :]
    return [each.name for each in now[: len(given)]] == given and all(each.default is not each.empty for each in added)


def test_every_released_name_is_kept():
    offered = [(module, name) for module, own in names.read().items() for name in sorted(own)]
    assert len(offered) > 1000
    assert [f"{module}.{name}" for module, name in offered if not has(import_module(module), name)] == []
