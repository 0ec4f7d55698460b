"""Copies that keep views on their arrays, and closures on their objects."""

import pickle
import threading

import numpy as np
import pytest
from helpers import busy

import kappagrid
from kappagrid.compiler.jit import KernelRecord, records
from kappagrid.model import snapshot
from kappagrid.model.simulation import Simulation
from kappagrid.model.snapshot import Snapshot


def copied(thing):
    """A copy of a copy, of which the second went through a pickle."""
    return pickle.loads(pickle.dumps(Snapshot(Snapshot(thing).restore()))).restore()


@pytest.mark.parametrize("order", ["C", "F", "mixed"])
@pytest.mark.parametrize(
    "view", [np.transpose, np.real, np.imag, lambda a: a[1, ::-2], lambda a: a[1, 2, 3, ...]]
)
def test_a_view_follows_the_copied_array_and_not_the_original(order, view):
    values = np.arange(24).reshape(2, 3, 4) * (1 + 2j)
    mixed = values.transpose(1, 0, 2).copy().transpose(1, 0, 2).copy("K")
    array = mixed if order == "mixed" else values.copy(order)
    part, whole = copied((view(array), array))
    whole *= 3
    assert np.array_equal(part, view(3 * values))
    assert np.array_equal(array, values)


def test_records_and_their_fields_write_into_the_copied_array():
    class Ramp(KernelRecord):
        end: int
        slope: float

    class Unit(KernelRecord):
        on: bool
        x: float
        ramp: Ramp

    array = records(3, Unit)
    whole, one, nested, fields = copied((array, array[1], array[2]["ramp"], array[["on", "x"]]))
    one.x, nested["end"], fields["on"][0] = 1.5, 7, True
    assert whole.tolist() == [(True, 0, (0, 0)), (False, 1.5, (0, 0)), (False, 0, (7, 0))]
    assert not any(array.tobytes())


def test_empty_read_only_and_object_arrays_stay_what_they_are():
    empty, fixed, objects = copied(
        (np.zeros((0, 3)), np.broadcast_to(np.arange(2), (2, 2)), np.array([{"a": 1}]))
    )
    assert (empty.shape, objects.tolist()) == ((0, 3), [{"a": 1}])
    assert (fixed.tolist(), fixed.flags.writeable) == ([[0, 1], [0, 1]], False)


def test_a_closure_acts_on_the_copy():
    log = []
    twin, note = copied((log, lambda: log.append(1)))
    note()
    assert (log, twin) == ([], [1])


def test_shared_things_stay_and_the_owner_is_replaced():
    lock, old, new = threading.Lock(), threading.Event(), threading.Event()
    assert Snapshot([lock, old], owner=old, shared=[lock]).restore(new) == [lock, new]


@pytest.mark.parametrize("policy", ["restore", "dapi"])
def test_a_simulation_holds_nothing_of_itertools(policy):
    """From Python 3.14 on, those objects cannot be pickled."""
    simulation = Simulation(kappagrid.load(busy(secondary={"policy": policy})))
    simulation.advance([])
    assert b"itertools" not in pickle.dumps(Snapshot(simulation))


def test_what_cannot_be_copied_is_named():
    with pytest.raises(kappagrid.RunError, match=r"cannot be copied.*lock"):
        Snapshot([threading.Lock()])


def test_a_pickle_from_another_release_is_refused(monkeypatch):
    data = pickle.dumps(Snapshot([]))
    monkeypatch.setattr(snapshot, "VERSION", "99")
    with pytest.raises(kappagrid.InputError, match="this is 99"):
        pickle.loads(data)
