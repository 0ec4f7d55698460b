"""The topic tree of a run. `docs/mqtt.md` describes what travels on each."""

from urllib.parse import unquote


def level(name: str) -> str:
    """A name as one topic level: what MQTT or an ACL would interpret is percent-encoded."""
    return "".join(f"%{ord(c):02X}" if c in "/+#%$: " else c for c in name)


class Topics:
    def __init__(self, run_name: str) -> None:
        self.root = root = f"kappagrid/{level(run_name)}"
        self.plant_command = f"{root}/plant/command"
        self.plant_telemetry = f"{root}/plant/telemetry"
        self.plant_status = f"{root}/plant/status"
        self.plant_layout = f"{root}/plant/layout"
        self.plant_flows = f"{root}/plant/flows"
        self.plant_result = f"{root}/plant/result"
        self.dispatcher_command = f"{root}/dispatcher/command"
        self.dispatcher_status = f"{root}/dispatcher/status"
        self.observation = f"{root}/dispatcher/observation"
        self.decision = f"{root}/dispatcher/decision"
        self.agents_tick = f"{root}/tick/agents"
        self.plant_tick = f"{root}/tick/plant"

    def command(self, inverter: str) -> str:
        return f"{self.root}/inverters/{level(inverter)}/command"

    def telemetry(self, inverter: str) -> str:
        return f"{self.root}/inverters/{level(inverter)}/telemetry"

    def peer(self, inverter: str) -> str:
        return f"{self.root}/inverters/{level(inverter)}/peer"

    def status(self, inverter: str) -> str:
        return f"{self.root}/inverters/{level(inverter)}/status"

    def every(self, leaf: str) -> str:
        """The filter for one kind of topic of all inverters."""
        return f"{self.root}/inverters/+/{leaf}"

    @staticmethod
    def refusal(command_topic: str) -> str:
        """Where the receiver of a command says why it has refused one."""
        return f"{command_topic.rpartition('/')[0]}/refusal"

    @staticmethod
    def inverter_in(topic: str) -> str:
        return unquote(topic.split("/")[-2])
