"""The paper's accuracy experiments. Run ``python -m benchmarks.accuracy --help``."""
