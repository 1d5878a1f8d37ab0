"""The evidence, and the parameters that it is to fit."""
