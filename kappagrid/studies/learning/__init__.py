"""The microgrid as an environment for reinforcement learning."""
