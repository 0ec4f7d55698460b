"""The fast link, which carries measurements and modulation between plant and agents."""
