"""Writing into a copy of a ``csv`` or ``xlsx`` file. Both replace ``cells`` in the same way."""
