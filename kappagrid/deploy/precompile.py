"""Compiles the kernels while an image is built, so that its containers start at once."""

from kappagrid.runtime.preparing import warm_up
from kappagrid.scenarios.loading import load

if __name__ == "__main__":
    warm_up(load("on-grid-transitions"), True, print)
