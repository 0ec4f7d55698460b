"""The checks that concern several sections of a scenario."""
