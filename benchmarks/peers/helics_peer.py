"""HELICS: a plant and a process for each inverter, in lock-step over ZeroMQ on loopback.

They exchange nine numbers one way and three the other, and compute nothing. There is one
exchange for each step.

    python -m benchmarks.peers.helics_peer INVERTERS SECONDS
"""

import multiprocessing
import sys
from typing import Any

import helics

from ..circuits import STEP

_TIMEOUT = 300


def _federate(
    name: str, offset: float, outputs: list[str], inputs: list[str]
) -> tuple[Any, list[Any], list[Any]]:
    settings = helics.helicsCreateFederateInfo()
    helics.helicsFederateInfoSetCoreTypeFromString(settings, "zmq")
    helics.helicsFederateInfoSetCoreInitString(settings, "--federates=1 --local")
    for key, value in (
        (helics.HELICS_PROPERTY_TIME_PERIOD, 1.0),
        (helics.HELICS_PROPERTY_TIME_OFFSET, offset),
    ):
        helics.helicsFederateInfoSetTimeProperty(settings, key, value)
    helics.helicsFederateInfoSetFlagOption(settings, helics.HELICS_FLAG_UNINTERRUPTIBLE, True)
    federate = helics.helicsCreateValueFederate(name, settings)
    sent = [
        federate.register_global_publication(key, helics.HELICS_DATA_TYPE_VECTOR) for key in outputs
    ]
    received = [federate.register_subscription(key) for key in inputs]
    federate.enter_executing_mode()
    return federate, sent, received


def _agent(n: int, steps: int) -> None:
    federate, (reply,), (sample,) = _federate(f"agent{n}", 0.5, [f"reply{n}"], [f"sample{n}"])
    for step in range(steps):
        helics.helicsFederateRequestTime(federate, step + 0.5)
        helics.helicsPublicationPublishVector(reply, helics.helicsInputGetVector(sample)[:3])
    federate.disconnect()


def _plant(inverters: int, steps: int) -> None:
    names = range(inverters)
    federate, samples, replies = _federate(
        "plant", 0.0, [f"sample{n}" for n in names], [f"reply{n}" for n in names]
    )
    for step in range(steps):
        for sample in samples:
            helics.helicsPublicationPublishVector(sample, [float(step)] * 9)
        helics.helicsFederateRequestTime(federate, step + 1)
        if any(helics.helicsInputGetVector(reply) != [step] * 3 for reply in replies):
            raise SystemExit("HELICS fell out of lock-step")
    federate.disconnect()


def exchange(inverters: int, steps: int) -> None:
    broker = helics.helicsCreateBroker("zmq", "", f"--federates={inverters + 1} --local")
    context = multiprocessing.get_context("spawn")
    processes = [context.Process(target=_agent, args=(n, steps)) for n in range(inverters)]
    processes.append(context.Process(target=_plant, args=(inverters, steps)))
    try:
        for process in processes:
            process.start()
        processes[-1].join(_TIMEOUT)
        if processes[-1].exitcode != 0:
            raise SystemExit("HELICS did not reach the end")
    finally:
        for process in processes:
            process.join(2)
            process.kill()
        broker.disconnect()


if __name__ == "__main__":
    exchange(int(sys.argv[1]), round(float(sys.argv[2]) / STEP))
