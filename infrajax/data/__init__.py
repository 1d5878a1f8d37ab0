"""infrajax.data"""
