"""Stage 2: the base learners. Each predicts a mean and a standard deviation for every gap."""
