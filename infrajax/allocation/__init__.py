"""infrajax.allocation"""
