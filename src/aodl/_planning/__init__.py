"""Arguments and data give a plan and a start."""
