"""Calibration to evidence: counts, flows and totals, judged on roads that are held out."""
