"""The estimators: they check arguments, call the floors below, and keep the results."""
