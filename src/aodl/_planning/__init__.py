"""Arguments and data give a plan and initial dictionaries, by validation on held-out samples."""
