"""Screening every stretch, and solving the worst."""
