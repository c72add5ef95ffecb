"""The experiments of paper.py. Each takes the data folder, prints, and returns a figure."""
