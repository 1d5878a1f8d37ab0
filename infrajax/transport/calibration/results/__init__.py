"""The result of a calibration, and its report."""
