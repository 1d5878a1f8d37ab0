"""infrajax.investment"""
