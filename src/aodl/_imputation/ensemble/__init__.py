"""Stage 3: the learners are tested on held-out readings, stacked and calibrated."""
