"""The same integral controller as a separate program, with nothing but paho-mqtt and JSON.

kappagrid broker
python examples/external_dispatcher.py 127.0.0.1 1883 restore-island
kappagrid run restore-island --policy external --broker mqtt://127.0.0.1:1883
"""

import json
import socket
import sys
from typing import Any

from paho.mqtt.client import CallbackAPIVersion, Client, MQTTMessage

NOMINAL, PERIOD, KI = 60.0, 0.1, 1.0
host, port, run_name = sys.argv[1:]
root = f"kappagrid/{run_name}"
state: dict[str, Any] = {"run": None}


def decide(seen: dict[str, Any]) -> list[dict[str, Any]]:
    reports = seen["inverters"]
    running = [r["f"] for r in reports.values() if r["state"] in ("running", "limiting")]
    if not running:
        return []
    state["offset"] += KI * PERIOD * (NOMINAL - sum(running) / len(running))
    return [{"inverter": name, "frequency_offset": state["offset"]} for name in reports]


def on_connect(client: Client, *_: object) -> None:
    if link := client.socket():
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe([(f"{root}/dispatcher/observation", 0), (f"{root}/plant/status", 0)])


def on_message(client: Client, _: object, message: MQTTMessage) -> None:
    seen = json.loads(message.payload)
    if message.topic.endswith("/status"):
        if seen["run"] == state["run"] and seen["state"] in ("finished", "failed"):
            client.disconnect()
        return
    if seen["run"] != state["run"]:
        state.update(run=seen["run"], step=-1, offset=0.0)
    # An observation is repeated until it is answered, so decide only once for each step.
    if seen["step"] > state["step"]:
        state.update(step=seen["step"], commands=decide(seen))
    decision = {key: state[key] for key in ("run", "step", "commands")}
    client.publish(f"{root}/dispatcher/decision", json.dumps(decision))


client = Client(CallbackAPIVersion.VERSION2)
client.on_connect, client.on_message = on_connect, on_message
client.connect_async(host, int(port))
client.loop_forever(retry_first_connection=True)
