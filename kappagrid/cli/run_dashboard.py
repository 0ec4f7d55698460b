"""The dashboard of `kappagrid run --dashboard`, which joins a run to the web server."""

from contextlib import suppress
from typing import TYPE_CHECKING

from kappagrid.broker.mqtt.address import Broker
from kappagrid.broker.server_socket import listen
from kappagrid.errors import InputError, RunError
from kappagrid.runtime.processes.loop import run_loop
from kappagrid.web.access import address, token_for

if TYPE_CHECKING:
    from kappagrid.result import Result


class RunDashboard:
    def __init__(self, host: str, port: int) -> None:
        self._host, self._port, self._token = host, port, token_for(host)

    def notes(self, realtime: bool) -> list[str]:
        """What to tell the user before the run. Raises RunError if the port is taken."""
        listen(self._host, self._port, "the dashboard").close()
        where = f"The dashboard is at {address(self._host, self._port, self._token)}"
        limit = "It can only watch this run, and ends with it. Add --realtime to steer."
        return [where] if realtime else [where, limit]

    def serve(self, broker: Broker, run_name: str) -> None:
        """As a role of the run."""
        from kappagrid.web.dashboard import serve_dashboard

        listener = listen(self._host, self._port, "the dashboard")
        run_loop(serve_dashboard(broker, run_name, listener, self._token))

    def show_ending(self, result: "Result") -> None:
        """The result is safe by now, so neither a failure nor Ctrl-C is an error here."""
        with suppress(InputError, RunError, KeyboardInterrupt):
            from kappagrid.runtime.processes.final_report import ending_of
            from kappagrid.web.dashboard import serve_ending

            ending = ending_of(result)
            listener = listen(self._host, self._port, "the dashboard")
            run_loop(serve_ending(ending, listener, self._token))
