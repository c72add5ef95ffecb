"""Rerun the paper's experiments: print a table and draw a figure for each."""

import time
import warnings
from pathlib import Path

import common
from experiments import real, synthetic

import aodl

EXPERIMENTS = {
    "table": real.table,
    "curves": real.curves,
    "rank": real.rank,
    "imputation": real.imputation,
    "slicing": real.slicing,
    "atoms": real.atoms,
    "samples": synthetic.samples,
    "convergence": synthetic.convergence,
    "kappa": synthetic.kappa,
    "noise": synthetic.noise,
    "random": synthetic.random,
}


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--out", type=Path, default=Path("build/paper"), help="for the figures")
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", aodl.ConvergenceWarning)  # iterations are capped on purpose
    for name in args.only:
        print(f"\n## {name}\n\n{EXPERIMENTS[name].__doc__}", flush=True)
        start, path = time.process_time(), args.out / f"paper_{name}.png"
        EXPERIMENTS[name](args.data).savefig(path, dpi=80)
        print(f"\nDrew {path}; {time.process_time() - start:.0f} CPU seconds.")


if __name__ == "__main__":
    main()
