"""Quantisation: from a block's values to the heights that are coded, and back."""
