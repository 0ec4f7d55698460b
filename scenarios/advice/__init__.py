"""Warnings about input that is allowed, but probably not meant. `general.advice` gathers them."""
