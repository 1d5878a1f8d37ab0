"""Reading and checking tables, panels, networks and spatial weights."""

from infrajax.data.formats.files import find_table
from infrajax.data.matrices import read_matrix, write_matrix
from infrajax.data.networks import read_network
from infrajax.data.options import reading
from infrajax.data.panel import Panel
from infrajax.data.reader import Source, read_table
from infrajax.data.table import Table
from infrajax.data.weights import read_weights
from infrajax.data.yearbooks import make_long
from infrajax.runtime.memory import check_memory

__all__ = [
    "Panel",
    "Source",
    "Table",
    "check_memory",
    "find_table",
    "make_long",
    "read_matrix",
    "read_network",
    "read_table",
    "read_weights",
    "reading",
    "write_matrix",
]
