"""`python -m kappagrid`."""

from kappagrid.cli.main import main

main()
