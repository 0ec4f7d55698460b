"""A separate model of the controller, and the source of the figures in `kappagrid validate`.

Run it with `python -m reference`. It imports nothing from kappagrid. Its circuit is in space
vectors and is discretised exactly, so it shares no method with kappagrid's nodal solver.
"""
