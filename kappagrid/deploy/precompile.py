"""Compiles the kernels while an image is built, so that its containers start at once."""

from kappagrid.runtime.kernels import warm_up

if __name__ == "__main__":
    warm_up(True, print)
