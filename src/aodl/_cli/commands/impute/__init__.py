"""``aodl impute``.

The ``command`` passes its data to ``tables`` or to ``arrays``, and the ``filler`` runs the model.
"""
