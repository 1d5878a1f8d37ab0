"""Do the 95% intervals hold? `python -m benchmarks.coverage [MODEL]` simulates panels to see.

Each model has a module here whose `studies()` returns a list of `Study`.
"""

from benchmarks.coverage.study import Study, run_panels, summarise

__all__ = ["Study", "run_panels", "summarise"]
