"""Stage 4: fills are kept within physical limits, drawn from, and reported on."""
