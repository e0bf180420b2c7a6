"""The table of packages in docs/architecture.md is what the code imports."""

import ast
import importlib.util
import re

import pytest

import torchsnn_rl
from tests.processes import ROOT
from torchsnn_rl import agents

PACKAGE = ROOT / "torchsnn_rl"
LAYERS = {path.parent.name for path in PACKAGE.glob("*/__init__.py")} - {"conf"}


def dotted(node, aliases):
    """The full name of an expression such as `snn.models`, if it starts at an import."""
    if isinstance(node, ast.Attribute):
        return (base := dotted(node.value, aliases)) and f"{base}.{node.attr}"
    return aliases.get(node.id) if isinstance(node, ast.Name) else None


def imported_names(source, package):
    """The full names that a module of `package` imports, at its top or inside a function."""
    nodes, aliases = list(ast.walk(ast.parse(source))), {}
    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in node.names:
                top = alias.name.split(".")[0]
                aliases[alias.asname or top] = alias.name if alias.asname else top
                yield alias.name
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                aliases[alias.asname or alias.name] = f"{module}.{alias.name}"
                yield f"{module}.{alias.name}"
    for node in nodes:
        if isinstance(node, ast.Attribute) and (name := dotted(node, aliases)):
            yield name
        elif isinstance(node, ast.Call) and node.args:
            function = dotted(node.func, aliases) or ast.unparse(node.func)
            if function in ("importlib.import_module", "__import__"):
                first = node.args[0]
                start = first.values[0] if isinstance(first, ast.JoinedStr) else first
                if isinstance(start, ast.Constant):
                    yield importlib.util.resolve_name(start.value, package)


def origins():
    """The layer behind each name that the top of the package hands on."""
    names = imported_names((PACKAGE / "__init__.py").read_text(), "torchsnn_rl")
    found = {x.split(".")[-1]: x.split(".")[1] for x in names if x.startswith("torchsnn_rl.")}
    return {name: found[name] for name in torchsnn_rl.__all__ if not name.startswith("__")}


ORIGINS = origins()


def layers_used(source, package):
    names = imported_names(source, package)
    parts = {name.split(".")[1] for name in names if name.startswith("torchsnn_rl.")}
    if "*" in parts:
        parts |= ORIGINS.keys()
    return {ORIGINS.get(part, part) for part in parts} & LAYERS


def layers_imported_by(layer):
    used = set()
    for file in (PACKAGE / layer).rglob("*.py"):
        used |= layers_used(file.read_text(), ".".join(file.parent.relative_to(ROOT).parts))
    return used - {layer}


@pytest.mark.parametrize(
    "source",
    [
        "from torchsnn_rl import models",
        "from torchsnn_rl import models as library",
        "from torchsnn_rl.models.eprop import EProp",
        "import os, torchsnn_rl.models.eprop",
        "import torchsnn_rl as snn; snn.models.EProp",
        "from .. import models",
        "from ..models import EProp",
        "def later():\n    from torchsnn_rl import models",
        "import importlib; importlib.import_module('torchsnn_rl.models')",
        "from importlib import import_module as load; load(f'torchsnn_rl.models.{name}')",
        "__import__('torchsnn_rl.models')",
    ],
)
def test_each_form_of_import_is_seen(source):
    assert layers_used(source, "torchsnn_rl.engine") == {"models"}


def test_a_name_from_the_top_of_the_package_counts_for_the_layer_that_defines_it():
    for name in ("Lif", "Simulation", "train"):
        layer = getattr(torchsnn_rl, name).__module__.split(".")[1]
        assert layers_used(f"from torchsnn_rl import {name}", "torchsnn_rl.engine") == {layer}


def test_the_architecture_page_lists_exactly_what_each_package_imports():
    imported = {layer: layers_imported_by(layer) for layer in LAYERS}
    rows = re.findall(
        r"^\| `(\w+)/` \|.*\|(.*)\|$", (ROOT / "docs/architecture.md").read_text(), re.M
    )
    assert {layer: set(re.findall(r"\w+", uses)) for layer, uses in rows} == imported
    order = [layer for layer, _ in rows]
    assert all(imported[layer] <= set(order[:index]) for index, layer in enumerate(order))


def test_our_agent_imports_only_what_a_user_could():
    public = {f"{m.__name__}.{name}" for m in (torchsnn_rl, agents) for name in m.__all__}
    for file in (PACKAGE / "agents/streaming").glob("*.py"):
        names = imported_names(file.read_text(), "torchsnn_rl.agents.streaming")
        ours = {x for x in names if re.match(r"torchsnn_rl\.(?!agents\.streaming)", x)}
        assert all(x in public or x.rpartition(".")[0] in public for x in ours), file.name


@pytest.mark.parametrize("folder", ["agents/streaming", "models"])
def test_our_agent_and_models_reach_the_engine_only_by_its_public_names(folder):
    for file in (PACKAGE / folder).glob("*.py"):
        names = imported_names(file.read_text(), f"torchsnn_rl.{folder.replace('/', '.')}")
        assert not [x for x in names if re.match(r"torchsnn_rl\.(engine|_)", x)], file.name
        assert not re.findall(r"\bsim\._\w+", file.read_text()), file.name
