"""A command in words, as the report and the dashboard show it."""

from typing import Any

from kappagrid.scenarios.schema.events import ACTIONS, action_of

_WORDS = {
    "mode": "mode {}",
    "kappa_v": "κv {:.3g}",
    "kappa_theta": "κθ {:.3g}",
    "p": "P {:.7g} W",
    "q": "Q {:.7g} var",
    "id": "id {:g} A",
    "iq": "iq {:g} A",
    "frequency_offset": "frequency offset {:.3g} Hz",
    "voltage_offset": "voltage offset {:.3g} pu",
    "voltage": "voltage {} pu",
    "frequency": "frequency {:g} Hz",
    "phase_jump": "phase jump {:.3g} rad",
    "tap": "tap {}",
    "load_torque": "load torque {}",
    "phases": "phases {}",
    "sync_check": "once in step",
}
_OF_EVENTS = _WORDS | {
    "resistance": "through {:.3g} Ω",
    "duration": "for {:g} s",
    "every": "every {:g} s",
    "ramp": "ramp {:g}",
    "by": "by {}",
}
_SAID_IN_THE_NAME = {*ACTIONS, "trip", "value", "members", "reclose", "link", "cut"}


def in_words(command: dict[str, Any]) -> tuple[str, str]:
    """The inverter that a command is for, or else nothing, and what it says."""
    if "dispatcher" in command:
        return "", _to_dispatcher(command["dispatcher"])
    action = action_of(command) or ""
    values = {**command, **command.get("setpoint", {}), **command.get("to", {})}
    said = [text.format(values[key]) for key, text in _WORDS.items() if key in values]
    if action == "dispatch":
        return command[action], ", ".join(said) or "no change"
    return "", ", ".join([f"{action} {command.get(action)}", *said])


def values_in_words(causes: list[dict[str, Any]]) -> str:
    """What an event's name leaves out: every other key of each of its causes."""

    def words(keys: dict[str, Any]) -> str:
        outer, nested = dict(keys), dict[str, Any]()
        for section in ("setpoint", "to"):
            nested |= value if isinstance(value := outer.pop(section, None), dict) else {}
        forms = _OF_EVENTS | ({"ramp": "over {:g} s"} if action_of(keys) else {})
        return ", ".join(
            forms.get(key, key.replace("_", " ") + " {}").format(value)
            for key, value in (nested | outer).items()
            if key not in _SAID_IN_THE_NAME
        )

    return "; ".join(filter(None, map(words, causes)))


def _to_dispatcher(asked: dict[str, Any]) -> str:
    if "reclose" in asked:
        return f"{'stop reclosing' if asked.get('cancel') else 'reclose'} {asked['reclose']}"
    changes = ["cut" if asked["cut"] else "restored"] if "cut" in asked else []
    changes += [f"delay {1e3 * asked['delay']:g} ms"] if "delay" in asked else []
    ends = f"{asked.get('link')} – {asked.get('to', 'dispatcher')}"
    return f"{f'link {ends}' if 'link' in asked else 'all links'}: {', '.join(changes)}"


def as_sentence(command: dict[str, Any]) -> str:
    return ": ".join(filter(None, in_words(command)))
