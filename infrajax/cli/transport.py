"""`infrajax transport`."""

from infrajax.cli.common import case_command, new_app, result_command
from infrajax.options import transport as options

app = new_app("What is this road worth, and which should be built?")
case_command(app, "init", "transport.init_case", options.InitOptions, "folder")
case_command(app, "import", "transport.import_map", options.ImportOptions, "out")
result_command(app, "transport.appraise", options.AppraiseOptions)
result_command(app, "transport.assign", options.AssignOptions)
result_command(app, "transport.counts", options.CountsOptions)
result_command(app, "transport.calibrate", options.CalibrateOptions)
result_command(app, "transport.closures", options.ClosuresOptions)
result_command(app, "transport.screen", options.ScreenOptions)
result_command(app, "transport.design", options.DesignOptions)
result_command(app, "transport.variants", options.VariantsOptions)
result_command(app, "transport.ports", options.PortsOptions)
