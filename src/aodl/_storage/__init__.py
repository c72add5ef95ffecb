"""Our files and pickles: writing them safely, and opening those of every release."""
