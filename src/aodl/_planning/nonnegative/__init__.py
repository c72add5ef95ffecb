"""Non-negative starts: a ``choice`` between ``parts`` and a search for ``hidden`` atoms."""
