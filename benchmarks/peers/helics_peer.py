"""HELICS's speed: a plant and a process for each inverter, in lock-step over ZeroMQ on loopback.

They exchange nine numbers one way and three the other, and compute nothing. Prints simulated
seconds per wall second, with one exchange for each step.
"""

import multiprocessing
import sys
import time
from typing import Any

import helics

from ..circuits import STEP

_UNTIMED, _ROUNDS = 50, 600
_PATIENCE = 120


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


def _agent(n: int) -> None:
    federate, (reply,), (sample,) = _federate(f"agent{n}", 0.5, [f"reply{n}"], [f"sample{n}"])
    for step in range(_UNTIMED + _ROUNDS):
        helics.helicsFederateRequestTime(federate, step + 0.5)
        helics.helicsPublicationPublishVector(reply, helics.helicsInputGetVector(sample)[:3])
    federate.disconnect()


def _plant(inverters: int, answer: Any) -> None:
    names = range(inverters)
    federate, samples, replies = _federate(
        "plant", 0.0, [f"sample{n}" for n in names], [f"reply{n}" for n in names]
    )
    for step in range(_UNTIMED + _ROUNDS):
        if step == _UNTIMED:
            began = time.perf_counter()
        for sample in samples:
            helics.helicsPublicationPublishVector(sample, [float(step)] * 9)
        helics.helicsFederateRequestTime(federate, step + 1)
        if any(helics.helicsInputGetVector(reply) != [step] * 3 for reply in replies):
            raise SystemExit("HELICS fell out of lock-step")
    answer.put(_ROUNDS * STEP / (time.perf_counter() - began))
    federate.disconnect()


def speed(inverters: int) -> float:
    broker = helics.helicsCreateBroker("zmq", "", f"--federates={inverters + 1} --local")
    context = multiprocessing.get_context("spawn")
    answer = context.Queue()
    processes = [context.Process(target=_agent, args=(n,)) for n in range(inverters)]
    processes.append(context.Process(target=_plant, args=(inverters, answer)))
    try:
        for process in processes:
            process.start()
        return answer.get(timeout=_PATIENCE)
    finally:
        for process in processes:
            process.join(2)
            process.kill()
        broker.disconnect()


if __name__ == "__main__":
    print(speed(int(sys.argv[1])))
