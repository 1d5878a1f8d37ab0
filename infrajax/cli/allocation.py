"""`infrajax allocation`."""

from infrajax.cli.common import new_app

app = new_app("Does a region have too much infrastructure, or too little?")
