import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name

import pytest
from helpers import ROOT


def imports_in(node):
    """Every import that can run, those inside functions too."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        yield node
    for_types = isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")
    for child in node.orelse if for_types else ast.iter_child_nodes(node):
        yield from imports_in(child)


def parents(name):
    return {name.rsplit(".", depth)[0] for depth in range(1, name.count(".") + 1)}


def import_graph(packages):
    """For each module, those that it loads. Loading a module runs its packages first."""
    files = {
        ".".join([package, *path.relative_to(folder).with_suffix("").parts]): path
        for package, folder in packages.items()
        for path in folder.rglob("*.py")
    }
    graph = {name.removesuffix(".__init__"): set() for name in files}
    for name, path in files.items():
        for node in imports_in(ast.parse(path.read_text(encoding="utf-8"))):
            targets = [alias.name for alias in node.names]
            if isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                targets = [f"{base}.{it}" if f"{base}.{it}" in graph else base for it in targets]
            for target in graph.keys() & targets:
                graph[name.removesuffix(".__init__")] |= {target, *parents(target) - parents(name)}
    return graph


def test_no_import_runs_in_a_circle():
    graph = import_graph({"haps_env": ROOT / "haps_env", "haps_agents": ROOT / "agents"})
    assert "haps_env.config" in graph["haps_agents.cli.common"]
    TopologicalSorter(graph).prepare()


@pytest.mark.parametrize(
    "sources",
    [
        {"a.py": "from . import b", "b.py": "def late():\n from .a import name"},
        {"a.py": "import top.sub.b", "sub/b.py": "", "sub/__init__.py": "from ..a import name"},
    ],
)
def test_a_circle_through_a_function_or_a_package_is_found(tmp_path, sources):
    (tmp_path / "sub").mkdir()
    for name, text in {"__init__.py": "", **sources}.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph({"top": tmp_path})).prepare()
