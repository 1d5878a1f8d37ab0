"""The searches, their standard errors, and the validation on held-out roads."""
