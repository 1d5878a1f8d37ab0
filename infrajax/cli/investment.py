"""`infrajax investment`."""

from infrajax.cli.common import new_app

app = new_app("How much output do investment frictions cost?")
