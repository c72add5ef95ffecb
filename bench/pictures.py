"""Redraw the pictures that the manual's own code makes, and rewrite what that code prints."""

import subprocess
import sys
from pathlib import Path

import common

ROOT = Path(__file__).parents[1]

if __name__ == "__main__":
    common.parser(__doc__).parse_args()
    demo = ["-m", "aodl", "demo", "--figure", common.PICTURES / "demo.png"]
    for arguments in (demo, [ROOT / "tools" / "run_tutorials.py"]):
        subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    print("![What make demo draws](docs/img/demo.png)")
