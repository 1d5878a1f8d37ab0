"""`infrajax innovation`."""

from infrajax.cli.common import new_app

app = new_app("What are R&D, patents and R&D subsidies worth?")
