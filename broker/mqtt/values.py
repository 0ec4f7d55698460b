"""The numbers in each kind of message, under the names that tampering uses."""

from typing import Any, TypeVar

from kappagrid.scenarios.schema.events import MAX_FREQUENCY_OFFSET, MAX_VOLTAGE_OFFSET, BaseCommand
from kappagrid.scenarios.schema.inverters.inverter import Setpoint
from kappagrid.scenarios.schema.links import TELEMETRY_VALUES

from .messages import PlantTelemetry, Telemetry

Message = TypeVar("Message", bound=Telemetry | PlantTelemetry | BaseCommand)
_MOST_KAPPA = 1e9
_COMMAND_RANGES = {
    "kappa_v": (0.0, _MOST_KAPPA),
    "kappa_theta": (0.0, _MOST_KAPPA),
    "frequency_offset": (-MAX_FREQUENCY_OFFSET, MAX_FREQUENCY_OFFSET),
    "voltage_offset": (-MAX_VOLTAGE_OFFSET, MAX_VOLTAGE_OFFSET),
}


def values_of(message: Telemetry | PlantTelemetry | BaseCommand) -> dict[str, Any]:
    if isinstance(message, Telemetry):
        return {key: getattr(message, key) for key in TELEMETRY_VALUES}
    if isinstance(message, BaseCommand):
        return {key: getattr(message, key) for key in _COMMAND_RANGES} | dict(
            message.setpoint or ()
        )
    return {
        f"{name}.{key}": value
        for name, part in (*message.buses.items(), *message.breakers.items())
        for key, value in part
        if isinstance(value, float)
    }


def with_values(message: Message, values: dict[str, float]) -> Message:
    """A copy with these numbers. Those of a command stay inside the range that it can carry."""
    update: dict[str, Any] = dict(values)
    if isinstance(message, PlantTelemetry):
        update = {"buses": dict(message.buses), "breakers": dict(message.breakers)}
        for dotted, value in values.items():
            name, _, key = dotted.rpartition(".")
            parts = update["buses" if name in message.buses else "breakers"]
            parts[name] = parts[name].model_copy(update={key: value})
    elif isinstance(message, BaseCommand):
        update = {
            key: min(max(values[key], low), high)
            for key, (low, high) in _COMMAND_RANGES.items()
            if key in values
        }
        if message.setpoint:
            given = {key: values[key] for key in Setpoint.model_fields if key in values}
            update["setpoint"] = message.setpoint.model_copy(update=given)
    return message.model_copy(update=update)  # type: ignore[return-value]
