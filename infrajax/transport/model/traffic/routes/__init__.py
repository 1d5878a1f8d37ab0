"""The route-based Newton solver of user equilibrium."""
