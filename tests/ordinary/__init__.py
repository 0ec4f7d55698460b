"""Seeded ordinary microgrids, and what must hold in each."""
