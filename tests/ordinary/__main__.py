"""`make survey`: many ordinary microgrids, with the figures that `docs/validation.md` gives."""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from threadpoolctl import threadpool_limits

from .generator import FORMING_LAWS, ordinary
from .invariants import CHECKS, is_good, lowest_voltage, peak_over_limit, run_with_waveforms


def examine(seed, format, laws):
    with threadpool_limits(1):
        result = run_with_waveforms(ordinary(seed, format, laws))
        breaches = [(check.__name__, text) for check in CHECKS for text in check(result)]
    for _, text in breaches:
        print(f"seed {seed}: BREACH: {text}", flush=True)
    if not is_good(result):
        causes = "; ".join(found["text"] for found in result.violations)
        print(f"seed {seed}: {result.verdict}, {result.trend}; {causes}", flush=True)
    return {
        "outcome": f"{result.verdict}, {'above' if lowest_voltage(result) > 0.88 else 'below'}",
        "peak": peak_over_limit(result),
        "breached": {name for name, _ in breaches},
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--format", type=int, default=2)
    parser.add_argument("--law", action="append", default=[], choices=FORMING_LAWS)
    parser.add_argument("--workers", type=int)
    asked = parser.parse_args()
    seeds = range(asked.first, asked.first + asked.count)
    with ProcessPoolExecutor(asked.workers) as pool:
        cases = list(pool.map(partial(examine, format=asked.format, laws=asked.law), seeds))
    for outcome, count in Counter(case["outcome"] for case in cases).most_common():
        print(f"{count:5} {outcome} 0.88 pu")
    for check in CHECKS:
        print(
            f"{sum(check.__name__ in case['breached'] for case in cases):5} break {check.__name__}"
        )
    print(f"largest bridge current: {max(case['peak'] for case in cases):.3f} times its limit")
    return any(case["breached"] for case in cases)


if __name__ == "__main__":
    sys.exit(main())
