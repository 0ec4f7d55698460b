"""Can a learner find a rule that holds an island at 60 Hz?

The learner has one linear rule, which all inverters share. It maps an inverter's frequency and its
present offset to its next offset. The cross-entropy method finds the rule's two weights, with
nothing but NumPy. Every episode draws its own load, load step and link delay, and the links lose a
tenth of all messages. The figure shows ten episodes that training never saw.
"""

import gymnasium
import matplotlib.pyplot as plt
import numpy as np

import kappagrid

GENERATIONS, CANDIDATES, KEPT = 5, 10, 3
HELD_OUT = range(1000, 1010)
"""The seeds of the test episodes. Training uses seeds below these."""

scenario = kappagrid.load(
    "restore-island", {"duration": "3 s", "step": "50 us", "communication.loss": "10 %"}
)


def closeness(now: kappagrid.Observation) -> float:
    """The reward: 1 at 60 Hz, and a half at 0.1 Hz from there."""
    return 1 / (1 + abs(now.plant.buses["pcc"].f - 60) / 0.1)


env = gymnasium.make(
    "kappagrid/Microgrid-v0",
    scenario=scenario,
    actions=["frequency_offset"],
    reward=closeness,
    policy="none",
)
names = env.unwrapped.observation_names
frequency = [n for n, name in enumerate(names) if name.endswith(".f")]
offset = [n for n, name in enumerate(names) if name.endswith(".frequency_offset")]


def episode(seed: int) -> object:
    """The start of a random episode. To restore it is much quicker than another reset."""
    draw = np.random.default_rng(seed).uniform
    changes = {
        "loads.base.power": draw(1000, 9000),
        "loads.extra.power": draw(1000, 4000),
        "communication.delay": draw(0.01, 0.09),
    }
    env.reset(seed=seed, options=changes)
    return env.unwrapped.snapshot()


def play(weights: np.ndarray, start: object) -> tuple[float, list[float]]:
    """An episode's mean reward, and its frequency at each tick."""
    seen, _ = env.unwrapped.restore(start)
    total, hertz, over = 0.0, [], False
    while not over:
        action = weights[0] * seen[frequency] + weights[1] * seen[offset]
        seen, reward, terminated, truncated, _ = env.step(action.clip(-1, 1).astype(np.float32))
        total, over = total + reward, terminated or truncated
        hertz.append(60 * (1 + seen[frequency].mean() / 100))
    return total / (scenario.duration / scenario.secondary.period), hertz


def train() -> np.ndarray:
    random = np.random.default_rng(0)
    mean, spread = np.zeros(2), np.ones(2)
    for generation in range(GENERATIONS):
        candidates = random.normal(mean, spread, (CANDIDATES, 2))
        starts = episode(2 * generation), episode(2 * generation + 1)
        scores = [np.mean([play(weights, start)[0] for start in starts]) for weights in candidates]
        best = candidates[np.argsort(scores)[-KEPT:]]
        mean, spread = best.mean(axis=0), (spread + best.std(axis=0)) / 2
        print(f"generation {generation + 1}: best reward {max(scores):.3f}")
    return mean


trained, tests = train(), [episode(seed) for seed in HELD_OUT]
print(f"weights: {trained.round(3)}")

figure, axes = plt.subplots(1, 2, figsize=(7, 3.2), sharey=True, layout="constrained")
error = {}
for axis, label, weights in zip(
    axes, ("doing nothing", "trained"), (np.zeros(2), trained), strict=True
):
    rewards, curves = zip(*(play(weights, start) for start in tests), strict=True)
    for curve in curves:
        axis.plot(scenario.secondary.period * np.arange(1, len(curve) + 1), curve, "C0", alpha=0.6)
    axis.set(title=label, xlabel="Time (s)")
    error[label] = np.mean([abs(curve[-1] - 60) for curve in curves])
    print(f"{label}: reward {np.mean(rewards):.3f}, final error {error[label]:.3f} Hz")
axes[0].set(ylabel="Frequency (Hz)")
figure.savefig("learner.png", dpi=120)
env.close()

assert error["trained"] < error["doing nothing"] / 2
