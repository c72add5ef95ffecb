"""Tell weekends from working days, with AODL as a step of a scikit-learn pipeline."""

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer

import aodl

data = aodl.datasets.load_oslo_bike()
X, is_weekend = data.X[:, :60], ~np.is_busday(data.dates.astype("datetime64[D]"))
is_test = np.arange(len(X)) % 2 == 1

pipeline = make_pipeline(
    aodl.AODL(n_atoms=(12, 8), max_nnz=24),  # gives the energy on each atom
    Normalizer(),
    LogisticRegression(C=100, max_iter=1000),
)
pipeline.fit(X[~is_test], is_weekend[~is_test])

print(f"accuracy on unseen days: {pipeline.score(X[is_test], is_weekend[is_test]):.0%}")
print(f"always saying 'working day': {1 - is_weekend[is_test].mean():.0%}")
