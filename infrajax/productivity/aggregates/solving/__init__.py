"""Running the formulas on resamples."""
