"""`infrajax allocation`."""

from infrajax.cli.common import new_app, result_command
from infrajax.options.allocation import Compare, Fit

app = new_app("Does a region have too much infrastructure, or too little?")
result_command(app, "allocation.fit", Fit)
result_command(app, "allocation.compare", Compare)
