"""The tuning constants of estimation/ and region/: python tests/benchmarks/constants.py [PACKAGE_FOLDER]

A named one is a name at the top of a file, or a field's default, that holds a number. A bare one is any other number,
except those that formulas are made of and those that only guard against rounding.
"""

import ast
import sys
from pathlib import Path

OF_FORMULAS = {0, 1, 2, 0.5}
ROUNDING = 1e-12


def numbers(node):
    found = [n.value for n in ast.walk(node) if isinstance(n, ast.Constant) and type(n.value) in (int, float)]
    return [value for value in found if not 0 < value <= ROUNDING]


def count(path):
    tree, named, bare = ast.parse(path.read_text()), [], []
    classes = [n for n in tree.body if isinstance(n, ast.ClassDef) and "Enum" not in "".join(map(ast.unparse, n.bases))]
    for node in [*tree.body, *(inner for own in classes for inner in own.body)]:
        if isinstance(node, ast.FunctionDef):
            bare += [value for value in numbers(node) if value not in OF_FORMULAS]
        elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value and set(numbers(node.value)) - {0, 1}:
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            named += [name.id for name in ast.walk(target) if isinstance(name, ast.Name)]
    return named, bare


if __name__ == "__main__":
    package = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "cuqdyn_sbml"
    counts = {p: count(p) for part in ("estimation", "region") for p in sorted((package / part).glob("*.py"))}
    for path, (named, bare) in counts.items():
        if named or bare:
            print(path.relative_to(package), *named, *bare)
    print(sum(len(named) for named, _ in counts.values()), "named,", sum(len(b) for _, b in counts.values()), "bare")
