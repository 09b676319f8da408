import ast
from pathlib import Path

import networkx as nx
import pytest

import jaxcd

STAGES = [
    "errors checks limits parameters variables needs lazy docstrings identity custom_types display",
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


# A policy is the engine's callback, and a model's check of it calls it back too. So its public
# methods name the types that they are given, which they never import when they run.
ONLY_FOR_TYPES = {"policies": ("jaxcd.engine.decisions.view.", "jaxcd.model.demands.Demands")}
# These load a module by its name. They take the names from their own `if TYPE_CHECKING`.
LOAD_BY_NAME = {"__init__.py", "plot/__init__.py", "lazy.py"}


def imports(node, for_types=False):
    """Each name imported anywhere in the code, and whether that is behind TYPE_CHECKING."""
    if isinstance(node, ast.Import):
        yield from ((alias.name, for_types) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        module = "." * node.level + (node.module or "")
        yield from ((f"{module}.{alias.name}", for_types) for alias in node.names)
    is_guard = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    for child in ast.iter_child_nodes(node):
        yield from imports(child, for_types or (is_guard and child in node.body))


def loads_by_name(tree):
    names = (getattr(x, key, None) for x in ast.walk(tree) for key in ("id", "attr", "name"))
    return any(name in ("import_module", "__import__") for name in names)


def against_the_layers(file, source):
    """What a file of the package imports and must not."""
    part, tree = file.split("/")[0].removesuffix(".py"), ast.parse(source)
    stage, found = STAGE_OF[part], []
    if loads_by_name(tree) and file not in LOAD_BY_NAME:
        found.append("a module by its name")
    for name, for_types in imports(tree):
        top, inner, *_ = f"{name}.".split(".")
        if top == "jaxcd":
            # Any other name is a public one, which the top level may load from any folder.
            is_later = STAGE_OF.get(inner, STAGE_OF["questions"]) > stage and inner != "__version__"
            is_allowed = for_types and name.startswith(ONLY_FOR_TYPES.get(part, ()))
            if is_later and not is_allowed:
                found.append(name)
        elif top in ("xarray", "matplotlib"):
            if stage < STAGE_OF["results"] and file != "lazy.py":
                found.append(name)
        elif not top:  # a relative import, which would escape these checks
            found.append(name)
    return found


def test_imports_follow_the_flow_of_data():
    for path in PACKAGE.rglob("*.py"):
        file = path.relative_to(PACKAGE).as_posix()
        assert not against_the_layers(file, path.read_text()), file


@pytest.mark.parametrize(
    ("file", "source"),
    [
        ("plot/maps.py", "from jaxcd.questions import steady"),
        ("plot/maps.py", "def f():\n    import jaxcd.questions"),
        ("plot/maps.py", "from jaxcd import steady_state"),
        ("plot/maps.py", "from ..questions import steady"),
        ("plot/maps.py", "importlib.import_module(name)"),
        ("plot/maps.py", "from importlib import import_module as load"),
        ("plot/__init__.py", "if TYPE_CHECKING:\n    from jaxcd.questions.steady import picture"),
        ("policies/policy.py", "from jaxcd.engine.decisions.view import NodeView"),
        ("policies/policy.py", "if TYPE_CHECKING:\n    from jaxcd.engine.state import State"),
        ("engine/slot.py", "def f():\n    import xarray"),
    ],
)
def test_an_import_against_the_layers_is_found(file, source):
    assert against_the_layers(file, source)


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
