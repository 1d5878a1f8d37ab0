"""infrajax.productivity"""
