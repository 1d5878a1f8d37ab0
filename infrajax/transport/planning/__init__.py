"""Choosing what to build: screening candidates, and the best set within a budget."""
