"""The layers, the cost of importing, and the public names that a release promises to keep."""

import ast
import importlib.util
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import skrel

ROOT = Path(skrel.__file__).parent
NAMESPACES = [
    "",
    ".datasets",
    ".exceptions",
    ".fleet",
    ".interop",
    ".io",
    ".metrics",
    ".model_selection",
    ".plotting",
    ".priors",
    ".stress",
    ".studies",
]
#: Imports point down this list. What is not named is a front end, above them all.
LAYERS = [{"_estimators"}, {"_life", "priors", "stress"}, {"_numerics"}, {"_data", "exceptions", "datasets"}]


def depth(module):
    return next((level for level, names in enumerate(LAYERS) if f"{module}.".split(".")[1] in names), -1)


@pytest.mark.parametrize("path", sorted(ROOT.rglob("*.py")), ids=lambda path: str(path.relative_to(ROOT)))
def test_imports_follow_the_layers(path):
    module = ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            name = "." * node.level + (node.module or "") if isinstance(node, ast.ImportFrom) else node.names[0].name
            target = importlib.util.resolve_name(name, module.rpartition(".")[0])
            package = target.split(".")[0]
            if package == "skrel":
                assert depth(target) >= depth(module), target
            elif "._numerics." in module:
                assert package in {"numpy", "scipy", *sys.stdlib_module_names}
            assert package == "skrel" or "._" not in target, f"{target} is private"


def test_importing_loads_neither_lifelines_nor_matplotlib():
    code = "import sys, skrel; skrel.fleet, skrel.metrics; print({'lifelines', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def public_objects():
    for namespace in NAMESPACES:
        module = importlib.import_module(f"skrel{namespace}")
        for name in module.__all__:
            yield f"skrel{namespace}.{name}", (item := getattr(module, name))
            for method, function in inspect.getmembers(item, inspect.isroutine) if inspect.isclass(item) else []:
                if not method.startswith(("_", "set_")) and (getattr(function, "__module__", "") or "").startswith(
                    "skrel"
                ):
                    yield f"skrel{namespace}.{name}.{method}", function


def signature(name, item):
    if name.startswith("skrel.exceptions") or name == "skrel.LifeDistribution":
        return name
    parameters = [
        parameter.replace(annotation=parameter.empty) for parameter in inspect.signature(item).parameters.values()
    ]
    fields = getattr(inspect.signature(item).return_annotation, "_fields", None)
    return f"{name}{inspect.Signature(parameters)}" + (f" -> {', '.join(fields)}" if fields else "")


def test_public_names_and_signatures_are_pinned():
    """Add a line for each new name. Changing or removing one breaks programs written against a release."""
    pinned = (Path(__file__).parent / "data" / "public_api.txt").read_text().splitlines()
    assert [signature(name, item) for name, item in public_objects()] == pinned


def test_public_names_have_docstrings():
    assert [name for name, item in public_objects() if not inspect.getdoc(item)] == []
