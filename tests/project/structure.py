"""The rules of `docs/architecture.md` that import-linter cannot state. `make lint` runs this.

No modules import each other, and no code outside a law, a policy or a component knows it by name.
"""

import ast
import os
import sys
from importlib.util import resolve_name
from pathlib import Path

import networkx

from kappagrid.agents.policies import SHIPPED, SHIPPED_AGENT_POLICIES
from kappagrid.scenarios.laws import catalogue
from kappagrid.scenarios.schema.microgrid import KINDS, SECTIONS
from kappagrid.usercode.discovery import modules_in

ROOT = Path(__file__).parents[2]
POLICIES = SHIPPED | SHIPPED_AGENT_POLICIES
NAMES = {*catalogue.SHIPPED, *POLICIES}
PLUGINS = [
    *modules_in("kappagrid.agents.laws").values(),
    *(kind.__module__ for kind in (*POLICIES.values(), *KINDS.values())),
]
ALLOWED = {
    # The keys of format 1 have static types.
    "scenarios.schema.microgrid": "generator grid line load transformer",
    # The paper's loop analysis and design are about this law.
    "analysis.inverter": "unified",
    "analysis.specification": "unified",
    # Reclosing by hand runs this policy.
    "agents.dispatcher.recloser": "resynchronise",
    # The grid stands for all that is outside the microgrid.
    "model.bench": "grid",
    "model.linear.twin.outline": "grid",
    "scenarios.schema.checks.consistency": "grid",
    "studies.comparison.scores": "grid",
    # A grid with inertia has a generator's rotor.
    "plant.components.grid": "generator",
    # For a type annotation.
    "results.violations": "generator",
}
"""The modules that may import a law, a policy or a component, with those that they may."""


def sources():
    """Each module's text, by its name. A package is named with its `__init__`."""
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text(encoding="utf-8")
        for folder, _, files in os.walk(ROOT / "kappagrid", followlinks=True)
        for path in (Path(folder, name) for name in files if name.endswith(".py"))
    }


def imported(name, tree, modules):
    """The modules of ours that it imports, also inside functions and for annotations."""
    for node in ast.walk(tree):
        wanted = []
        if isinstance(node, ast.Import):
            wanted = [[alias.name] for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
            wanted = [[f"{base}.{alias.name}", base] for alias in node.names]
        for choices in wanted:
            found = [name for c in choices for name in (c, f"{c}.__init__") if name in modules]
            yield from found[:1]


def plugin_of(module):
    return next((plugin for plugin in PLUGINS if f"{module}.".startswith(f"{plugin}.")), None)


def compared_texts(node):
    """The literals in `x == "a"`, `x in ("a", "b")` and `case "a"`."""
    if isinstance(node, ast.Compare):
        sides = [node.left, *node.comparators]
        sides += [item for side in sides for item in getattr(side, "elts", ())]
        return [side.value for side in sides if isinstance(side, ast.Constant)]
    return [getattr(node.value, "value", None)] if isinstance(node, ast.MatchValue) else []


def faults(modules):
    graph = networkx.DiGraph()
    for name, text in modules.items():
        tree, home = ast.parse(text), plugin_of(name)
        allowed = ALLOWED.get(name.removeprefix("kappagrid."), "").split()
        for other in dict.fromkeys(imported(name, tree, modules)):
            graph.add_edge(name, other)
            plugin = plugin_of(other)
            if plugin not in (None, home) and plugin.rpartition(".")[2] not in allowed:
                yield f"{name} imports {plugin}; ask its base class, or move what they share"
        for node in () if home else ast.walk(tree):
            for word in NAMES.intersection(compared_texts(node)):
                yield f"{name}:{node.lineno} checks for the name '{word}'; ask what it can do"
            if isinstance(node, ast.Attribute) and node.attr in SECTIONS:
                yield f"{name}:{node.lineno} reads the section '{node.attr}'; use `components`"
    for cycle in networkx.strongly_connected_components(graph):
        if len(cycle) > 1:
            yield f"these import each other: {', '.join(sorted(cycle))}"


if __name__ == "__main__":
    sys.exit("\n".join(faults(sources())) or None)
