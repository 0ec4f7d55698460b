"""The shipped policies. Each file that defines one gives it its name."""

from typing import TypeVar

from kappagrid.usercode.discovery import classes_in, modules_in, only_class_in

from .interface import AgentPolicy, Policy

_Kind = TypeVar("_Kind")


def _shipped(base: type[_Kind]) -> dict[str, type[_Kind]]:
    return {
        name: only_class_in(module, base)
        for name, module in modules_in(__name__).items()
        if classes_in(module, base)
    }


SHIPPED = _shipped(Policy)
SHIPPED_AGENT_POLICIES = _shipped(AgentPolicy)
