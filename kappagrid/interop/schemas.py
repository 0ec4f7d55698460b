"""The JSON Schemas of the scenario file and of every MQTT payload."""

import ast
import inspect
import sys
from functools import cache
from itertools import pairwise
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from kappagrid.broker.mqtt import display, messages
from kappagrid.scenarios.laws import catalogue
from kappagrid.scenarios.laws.keys import is_unset, key_model, parameters
from kappagrid.scenarios.schema.events import PlantEvent
from kappagrid.scenarios.schema.scenario import Scenario

_MODELS: dict[str, Any] = {
    "scenario": Scenario,
    "inverter-command": messages.InverterCommand,
    "inverter-telemetry": messages.AgentReport,
    "inverter-peer": messages.PeerMessage,
    "plant-telemetry": messages.PlantTelemetry,
    "status": messages.Status,
    "tick": messages.Tick,
    "dispatcher-command": messages.LinkCommand | messages.Reclose,
    "refusal": messages.Refusal,
    "plant-layout": display.Layout,
    "plant-flows": display.Flows,
    "plant-result": display.Ending,
    "observation": messages.Observation,
    "decision": messages.Decision,
}
NAMES = (*_MODELS, "plant-command")


class _ForEditors(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> dict[str, Any]:
        """pydantic could read the docstrings too, but would do so at the start of every process."""
        found, model = super().model_schema(schema), schema["cls"]
        described = _field_docstrings(model)
        for name, field in model.model_fields.items():
            if described.get(name) and (entry := found["properties"].get(field.alias or name)):
                entry["description"] = described[name]
        return found

    def tagged_union_schema(self, schema: Any) -> dict[str, Any]:
        """Our unions are told apart by code, and their choices may overlap."""
        return {"anyOf": [self.generate_inner(choice) for choice in schema["choices"].values()]}


@cache
def _class_bodies(module: str) -> dict[str, list[ast.stmt]]:
    tree = ast.parse(inspect.getsource(sys.modules[module]))
    return {node.name: node.body for node in tree.body if isinstance(node, ast.ClassDef)}


def _field_docstrings(kind: type) -> dict[str, str]:
    """For each field of a class, its own before those that it inherits."""
    found: dict[str, str] = {}
    for base in (base for base in kind.__mro__ if base.__module__.startswith("kappagrid.")):
        for line, after in pairwise([*_class_bodies(base.__module__).get(base.__name__, []), None]):
            if isinstance(line, ast.AnnAssign):
                text = ast.literal_eval(after.value) if isinstance(after, ast.Expr) else ""
                found.setdefault(ast.unparse(line.target), inspect.cleandoc(text))
    return found


def _add_laws(definitions: dict[str, Any]) -> None:
    """`control` is one of the shipped laws, or else any section with another `type`."""
    choices = []
    for name in catalogue.SHIPPED:
        kind = catalogue.shipped(name)
        schema = key_model(kind).model_json_schema(schema_generator=_ForEditors)
        definitions |= schema.pop("$defs", {})
        described = _field_docstrings(kind)
        keys = {key: schema["properties"][key] for key in described if key in schema["properties"]}
        keys |= schema["properties"]
        for field in parameters(kind):
            if field.default is None or is_unset(field.default):
                del keys[field.name]["default"]
            if text := described.get(field.name):
                keys[field.name]["description"] = text
        is_default = name == catalogue.DEFAULT
        naming = {"const": name, "type": "string"} | ({"default": name} if is_default else {})
        definitions[kind.__name__] = schema | {
            "description": inspect.getdoc(kind),
            "additionalProperties": False,
            "properties": {"type": naming} | keys,
            "required": [] if is_default else ["type"],
        }
        choices.append(kind.__name__)
    definitions["Control"]["properties"]["type"]["not"] = {"enum": list(catalogue.SHIPPED)}
    control = definitions["Inverter"]["properties"]["control"]
    del control["$ref"]
    control["anyOf"] = [{"$ref": f"#/$defs/{name}"} for name in (*choices, "Control")]


def json_schema(name: str) -> dict[str, Any]:
    if name in _MODELS:
        schema = TypeAdapter(_MODELS[name]).json_schema(schema_generator=_ForEditors)
    else:
        schema = TypeAdapter(PlantEvent).json_schema(schema_generator=_ForEditors)
        for event in schema["$defs"].values():
            if event["properties"].pop("at", None):
                event["required"].remove("at")
                event["properties"]["stamp"] = {"$ref": "#/$defs/Stamp"}
        schema["$defs"]["Stamp"] = messages.Stamp.model_json_schema(schema_generator=_ForEditors)
    if name == "scenario":
        schema["properties"]["$schema"] = {"type": "string"}
        _add_laws(schema["$defs"])
    return {"$schema": GenerateJsonSchema.schema_dialect} | schema
