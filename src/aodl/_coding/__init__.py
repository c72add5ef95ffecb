"""Dictionaries and samples give codes, and back."""
