import re

from tests.processes import ROOT


def test_the_architecture_page_lists_exactly_what_each_package_imports():
    package = ROOT / "torchsnn_rl"
    layers = {path.name for path in package.iterdir() if (path / "__init__.py").exists()} - {"conf"}
    imported = {}
    for layer in layers:
        source = "".join(file.read_text() for file in (package / layer).rglob("*.py"))
        imported[layer] = set(re.findall(r"from torchsnn_rl\.(\w+)", source)) & layers - {layer}
    rows = re.findall(
        r"^\| `(\w+)/` \|.*\|(.*)\|$", (ROOT / "docs/architecture.md").read_text(), re.M
    )
    assert {layer: set(re.findall(r"\w+", uses)) for layer, uses in rows} == imported
    order = [layer for layer, _ in rows]
    assert all(imported[layer] <= set(order[:index]) for index, layer in enumerate(order))
