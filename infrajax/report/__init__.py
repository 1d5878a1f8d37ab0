"""Tables, figures and the self-contained HTML page."""

from infrajax.report.figures import PALETTE, figure, log_scale, percent_axis
from infrajax.report.page import Section, render_page
from infrajax.report.tables import format_number, html_table, text_table

__all__ = [
    "PALETTE",
    "Section",
    "figure",
    "format_number",
    "html_table",
    "log_scale",
    "percent_axis",
    "render_page",
    "text_table",
]
