"""The JSON Schemas of the scenario file and of every MQTT payload."""

from typing import Any

from pydantic import BaseModel, TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from kappagrid.broker.mqtt import messages
from kappagrid.scenarios.schema.events import PlantEvent
from kappagrid.scenarios.schema.scenario import Scenario

_MODELS: dict[str, type[BaseModel]] = {
    "scenario": Scenario,
    "inverter-command": messages.InverterCommand,
    "inverter-telemetry": messages.AgentReport,
    "inverter-peer": messages.PeerMessage,
    "plant-telemetry": messages.PlantTelemetry,
    "status": messages.Status,
    "tick": messages.Tick,
    "dispatcher-command": messages.LinkCommand,
    "observation": messages.Observation,
    "decision": messages.Decision,
}
NAMES = (*_MODELS, "plant-command")


class _ForEditors(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def tagged_union_schema(self, schema: Any) -> dict[str, Any]:
        """Our unions are told apart by code, and their choices may overlap."""
        return {"anyOf": [self.generate_inner(choice) for choice in schema["choices"].values()]}


def json_schema(name: str) -> dict[str, Any]:
    if name in _MODELS:
        schema = _MODELS[name].model_json_schema(schema_generator=_ForEditors)
    else:
        schema = TypeAdapter(PlantEvent).json_schema(schema_generator=_ForEditors)
        for event in schema["$defs"].values():
            if event["properties"].pop("at", None):
                event["required"].remove("at")
                event["properties"]["stamp"] = {"$ref": "#/$defs/Stamp"}
        schema["$defs"]["Stamp"] = messages.Stamp.model_json_schema(schema_generator=_ForEditors)
    if name == "scenario":
        schema["properties"]["$schema"] = {"type": "string"}
    return {"$schema": GenerateJsonSchema.schema_dialect} | schema
