"""Pure JAX: what the model predicts of the evidence, and how far it misses."""
