"""``python -m aodl``."""

import sys

from aodl._cli import main

if __name__ == "__main__":
    sys.exit(main())
