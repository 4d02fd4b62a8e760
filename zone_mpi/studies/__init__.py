"""Many runs: the paper's experiments and the cost benchmarks."""
