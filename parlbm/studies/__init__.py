"""Things built on runs: convergence studies, the benchmark, plots, and the paper."""
