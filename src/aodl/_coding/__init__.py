"""Sparse coding with two fixed dictionaries, and synthesis from codes.

``pair`` holds the dictionaries, ``coder`` calls the solvers of src/cpp/coding, ``packed`` stores
their non-zeros in compressed sparse rows, ``codes`` is the public view of those, and ``decoding``
forms L Y W R'. The model is that of Ma, Magner, McNeil and Bogdanov, "Multi-Dictionary Learning for
Low Rank Sparse Coding"; docs/method.md has the solvers.
"""
