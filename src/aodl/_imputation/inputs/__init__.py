"""Stage 1: tables become stacks, and readings are put on common scales.

Readings are standardised in three steps. ``Rescaling`` removes the users' units, once for all
learners. ``Units`` then holds each row's statistics, which give the standard scores that the
ensemble compares. A learner's own ``Scaling`` maps to the numbers that suit its prior.
"""
