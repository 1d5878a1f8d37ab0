"""`infrajax transport`."""

from infrajax.cli.common import new_app

app = new_app("What is this road worth, and which should be built?")
