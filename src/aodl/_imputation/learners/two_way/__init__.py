"""The two-way learners: a sample is L Z R', as in the paper, with a normal prior on Z.

Where the paper's code Z is sparse, here each coefficient has a variance of its own, and most are
small. ``stochastic_em`` learns the bases and the variances, ``fit`` runs it on a fold, and
``model`` is what is kept for new samples.
"""
