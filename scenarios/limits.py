"""Sizes past which input is refused at once. `docs/scenario.md` states them."""

FILE_BYTES = 50_000_000
TABLE_BYTES = 200_000_000
NESTING = 20
ALIASES = 20_000
VALUES = 2_000_000
INVERTERS = 10_000
BUSES = 20_000
RECORDED_VALUES = 10_000_000_000
STEPS = 10**13
NAME_LENGTH = 64
RESONATORS = 8
SUBSTEPS = 1000
PROBLEMS = 40
"""The mistakes that one refusal lists."""
