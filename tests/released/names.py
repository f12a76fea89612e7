"""Lists the Python names that a release offers: python -m tests.released.names COMMIT

It adds them to names.txt, from which nothing is ever removed.
"""

import ast
import subprocess
import sys
from pathlib import Path

LIST = Path(__file__).with_name("names.txt")
PUBLIC = [
    *("gateway/protocol", "gateway/simulator/modem.py", "tracking/domain", "tracking/models"),
    *(f"tracking/site/{name}.py" for name in ("settings", "asgi", "cli")),
]


def _git(*words):
    return subprocess.run(["git", *words], capture_output=True, text=True, check=True).stdout


def _fields(node):
    """Returns the arguments of a class that is made from its fields."""
    kinds = " ".join(ast.unparse(each) for each in (*node.bases, *node.decorator_list))
    is_record = any(kind in kinds for kind in ("dataclass", "NamedTuple", "Struct"))
    return [each.target.id for each in node.body if isinstance(each, ast.AnnAssign)] if is_record else []


def _names(body, owner=""):
    """Yields each public name, and a function's with its arguments."""
    for node in body:
        if isinstance(node, ast.ClassDef) and node.name[0] != "_" and not owner:
            fields = _fields(node)
            yield f"{node.name}({','.join(fields)})" if fields else node.name
            yield from _names(node.body, f"{node.name}.")
        elif isinstance(node, ast.FunctionDef) and (node.name[0] != "_" or node.name == "__init__"):
            declared = (*node.args.args, *node.args.kwonlyargs)
            arguments = [each.arg for each in declared if each.arg not in ("self", "cls")]
            yield f"{owner}{node.name}({','.join(arguments)})" if arguments else f"{owner}{node.name}"
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                assigned = [each.id for each in ast.walk(target) if isinstance(each, ast.Name)]
                yield from (owner + name for name in assigned if name[0] != "_")


def read():
    lines = LIST.read_text().splitlines() if LIST.exists() else []
    return {module: set(names) for module, *names in map(str.split, lines)}


def add(commit):
    offered = read()
    for path in _git("ls-tree", "-r", "--name-only", commit, *PUBLIC).split():
        module = path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        offered.setdefault(module, set()).update(_names(ast.parse(_git("show", f"{commit}:{path}")).body))
    LIST.write_text("".join(f"{' '.join([module, *sorted(names)])}\n" for module, names in sorted(offered.items())))


if __name__ == "__main__":
    add(sys.argv[1])
