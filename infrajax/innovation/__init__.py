"""infrajax.innovation"""
