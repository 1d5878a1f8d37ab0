"""infrajax.transport"""
