import ast
from pathlib import Path

import networkx as nx

import jaxcd

STAGES = [
    "errors checks limits parameters needs lazy docstrings identity custom_types",
    "network",
    "policies",
    "model werner no_swaps",
    "planning",
    "engine",
    "estimates",
    "search",
    "results",
    "plot",
    "questions",
    "cli __main__ __init__",
]
STAGE_OF = {name: number for number, names in enumerate(STAGES) for name in names.split()}
PACKAGE = Path(jaxcd.__file__).parent


def imports(node):
    """The modules that are imported when the code runs."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import | ast.ImportFrom):
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        yield from (prefix + alias.name for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imports(child)


def test_imports_follow_the_flow_of_data():
    for path in PACKAGE.rglob("*.py"):
        stage = STAGE_OF[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
        for name in imports(ast.parse(path.read_text())):
            top, inner, *_ = f"{name}.".split(".")
            assert top != "jaxcd" or STAGE_OF.get(inner, 0) <= stage, f"{path} imports {name}"
            assert top not in ("xarray", "matplotlib") or stage >= STAGE_OF["results"], path


def test_no_import_goes_in_a_circle():
    """Those inside functions and behind TYPE_CHECKING count too."""
    graph = nx.DiGraph()
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                names = [node.module, *(f"{node.module}.{x.name}" for x in node.names)]
                graph.add_edges_from((module, name) for name in names)
    assert graph.has_edge("jaxcd.policies.policy", "jaxcd.engine.decisions.view")
    assert next(nx.simple_cycles(graph), None) is None


def test_the_public_names_exist_and_are_in_the_reference():
    reference = (Path(__file__).parents[1] / "docs" / "reference.md").read_text()
    for name in jaxcd.__all__:
        assert getattr(jaxcd, name).__doc__ and f"`{name}" in reference, name
