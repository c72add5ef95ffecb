"""Rerun the paper's experiments: print a table and draw a figure for each."""

import warnings
from pathlib import Path

import common
from experiments import real, synthetic
from threadpoolctl import threadpool_limits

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
IN_THE_MANUAL = {"curves", "convergence", "noise", "atoms"}


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--out", type=Path, default=Path("build/paper"), help="for other figures")
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", aodl.ConvergenceWarning)  # iterations are capped on purpose
    for name in args.only:
        folder = common.PICTURES if name in IN_THE_MANUAL else args.out
        with threadpool_limits(1):  # Table 1 gives the processor time of one thread
            EXPERIMENTS[name](args.data).savefig(folder / f"paper_{name}.png", dpi=80)


if __name__ == "__main__":
    main()
