"""Figures and self-contained pages, drawn from result folders."""
