"""Reading and checking tables, panels, networks and spatial weights."""

from infrajax.data.memory import check_memory
from infrajax.data.panel import Panel
from infrajax.data.reader import Source, find_table, read_table
from infrajax.data.table import Table

__all__ = ["Panel", "Source", "Table", "check_memory", "find_table", "read_table"]
