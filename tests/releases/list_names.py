"""Prints a checkout's public names and their arguments: `python list_names.py CHECKOUT`."""

import ast
import sys
from pathlib import Path

PACKAGES = ("config", "sites", "announcements", "simulations")


def arguments(function):
    """Those that may be passed by position, then `*` and those passed by name. `=` is optional."""
    given = function.args
    names = [argument.arg for argument in given.posonlyargs + given.args]
    for place in range(len(names) - len(given.defaults), len(names)):
        names[place] += "="
    named = [
        a.arg + "=" * bool(d) for a, d in zip(given.kwonlyargs, given.kw_defaults, strict=True)
    ]
    return ",".join(name for name in [*names, "*", *named] if name not in ("self", "cls"))


def names(body, prefix=""):
    for node in body:
        if isinstance(node, ast.FunctionDef):
            if not node.name.startswith("_") or node.name == "__init__":
                yield f"{prefix}{node.name}({arguments(node).removesuffix('*').rstrip(',')})"
        elif isinstance(node, ast.ClassDef) and not (prefix or node.name.startswith("_")):
            yield from [node.name, *fields(node), *names(node.body, f"{node.name}.")]
        elif isinstance(node, ast.Assign | ast.AnnAssign) and not prefix:
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            name = getattr(target, "id", "_")
            if name[0].isupper() and len(name) > 1:
                yield name


def fields(node):
    heading = ast.unparse(ast.Tuple(node.bases + node.decorator_list))
    if "NamedTuple" in heading or "dataclass" in heading:
        declared = [field for field in node.body if isinstance(field, ast.AnnAssign)]
        given = ["*"] * ("kw_only" in heading) + [
            field.target.id + "=" * bool(field.value)
            for field in declared
            if "ClassVar" not in ast.unparse(field.annotation) and field.target.id[0] != "_"
        ]
        if declared and (not node.bases or "NamedTuple" in heading):
            yield f"{node.name}({','.join(given)})"


def main(root):
    for path in sorted(path for name in PACKAGES for path in (root / name).rglob("*.py")):
        parts = path.relative_to(root).with_suffix("").parts
        if "migrations" not in parts and not parts[-1].endswith(("__main__", "_event_loop")):
            print(
                ".".join(parts).removesuffix(".__init__"), *names(ast.parse(path.read_text()).body)
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
