"""Linear analysis: of one inverter in the paper's terms, and of the simulated microgrid."""
