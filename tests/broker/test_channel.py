"""The communication model against the statistics that it is asked for."""

import itertools

import numpy as np
import pytest
from helpers import busy, on_grid, simulate, unit

import kappagrid
from kappagrid.broker.channel import ChannelModel

COUNT, PERIOD = 20_000, 5000


def fates(sender="a", receiver="dispatcher", count=COUNT, seed=0, **communication):
    link = ChannelModel(
        kappagrid.load(on_grid(unit("a"), unit("b"), communication=communication, seed=seed)),
        sender,
        receiver,
    )
    return [
        [20e-6 * (arrival - sent) for arrival in link.carry(sent)]
        for sent in range(0, count * PERIOD, PERIOD)
    ]


@pytest.mark.parametrize(
    ("distribution", "mean", "deviation"),
    [("uniform", 0.1, 0.02 / 3**0.5), ("normal", 0.1, 0.02), ("exponential", 0.12, 0.02)],
)
def test_delays_have_the_mean_and_spread_of_their_distribution(distribution, mean, deviation):
    delays = np.ravel(fates(delay=0.1, jitter=0.02, distribution=distribution))
    assert (delays.mean(), delays.std()) == pytest.approx((mean, deviation), rel=0.03)


def test_a_delay_is_never_negative():
    assert np.min(fates(delay=0.01, jitter=0.05)) == 0


@pytest.mark.parametrize(("burst", "run"), [(None, 1 / (1 - 0.2)), (5, 5)])
def test_losses_have_their_rate_and_their_mean_run(burst, run):
    lost = [not fate for fate in fates(loss=0.2, burst=burst)]
    runs = [len(list(group)) for is_lost, group in itertools.groupby(lost) if is_lost]
    assert (np.mean(lost), np.mean(runs)) == pytest.approx((0.2, run), rel=0.08)


def test_messages_are_overtaken_and_repeated_at_their_rates():
    found = fates(reorder=0.1, duplicate=0.3)
    assert np.mean([fate[0] > 0.1 for fate in found]) == pytest.approx(0.1, rel=0.08)
    assert np.mean([len(fate) == 2 for fate in found]) == pytest.approx(0.3, rel=0.05)


def test_a_trace_from_a_file_holds_each_delay_until_the_next(tmp_path):
    (tmp_path / "delays.csv").write_text("time (s),delay (ms)\n0,10\n0.2,250\n0.4,30\n")
    assert np.ravel(fates(count=6, trace=str(tmp_path / "delays.csv"))) == pytest.approx(
        [0.01, 0.01, 0.25, 0.25, 0.03, 0.03]
    )


def test_outages_and_partitions_cut_the_links_that_they_name():
    cuts = {
        "links": [{"from": "a", "outages": [{"at": 0.1, "duration": 0.2}]}],
        "partitions": [{"at": 0.5, "members": ["a", "b"]}],
    }

    def arrived(*ends):
        return "".join(str(len(fate)) for fate in fates(*ends, count=7, **cuts))

    assert arrived("a", "dispatcher") == "1001100"
    assert arrived("dispatcher", "a") == "1111100"
    assert arrived("b", "a") == arrived("plant", "dispatcher") == "1111111"


def test_each_direction_and_seed_has_its_own_draws():
    noisy = {"count": 50, "delay": 0.1, "jitter": 0.05}
    assert fates(**noisy) == fates(**noisy)
    assert fates(**noisy) != fates("dispatcher", "a", **noisy)
    assert fates(**noisy) != fates(seed=1, **noisy)


def test_adding_a_link_leaves_the_other_links_draws_unchanged():
    def log(scenario):
        return [
            (m["from"], m["sent"], m["delivered"])
            for m in simulate(scenario).messages()
            if m["kind"] == "telemetry" and m["from"] != "new"
        ]

    larger = busy()
    larger["inverters"].insert(0, unit("new"))
    larger["communication"]["links"] = [{"from": "new", "loss": 0.5}]
    assert log(larger) == log(busy())
