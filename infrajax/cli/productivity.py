"""`infrajax productivity`."""

from infrajax.cli.common import new_app, result_command
from infrajax.options import productivity as options

app = new_app("Production functions, and the return to infrastructure.")
result_command(app, "productivity.fit", options.FitOptions)
result_command(app, "productivity.returns", options.ReturnOptions)
result_command(app, "productivity.robustness", options.RobustnessOptions)
result_command(app, "productivity.mechanisms", options.MechanismOptions)
result_command(app, "productivity.decompose", options.DecomposeOptions)
result_command(app, "productivity.misallocation", options.MisallocationOptions)
