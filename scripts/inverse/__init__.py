"""The experiments of `scripts.benchmark_inverse`."""
