"""A referee's questions: Sobol indices, profiles, robust intervals and informativeness."""
