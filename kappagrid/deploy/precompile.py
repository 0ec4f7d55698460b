"""Compiles the kernels while an image is built, so that its containers start at once."""

from kappagrid.runtime.preparing import warm_up
from kappagrid.scenarios.loading import load

if __name__ == "__main__":
    # An unbalanced start needs one kernel more than a balanced one.
    warm_up(load("ieee13-microgrid"), True, print)
