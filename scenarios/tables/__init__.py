"""Profiles, traces and prices from the tables that meters, spreadsheets and programs write."""
