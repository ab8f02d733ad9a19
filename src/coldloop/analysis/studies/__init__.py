"""What is built on fleet studies and sweeps: comparisons, delay maps and reports."""
