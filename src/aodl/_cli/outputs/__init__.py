"""Where results go: ``paths`` are checked first, and a ``layout`` leads from samples to a file."""
