"""Stage 1: tables become stacks, and readings are put on common scales."""
