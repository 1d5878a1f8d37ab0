"""`infrajax productivity`."""

from infrajax.cli.common import new_app

app = new_app("Production functions, and the return to infrastructure.")
