"""A table of regions as arrays, for the model's own functions."""

import pandas as pd

from infrajax.allocation.inputs.reading import read_inputs
from infrajax.allocation.model.growth import Levels
from infrajax.options import takes
from infrajax.options.allocation import Data
from infrajax.runtime.precision import computation


@takes(Data)
def load_model(options: Data) -> tuple[Levels, pd.Index, pd.Index]:
    """The checked table as NumPy grids, with the regions of their rows and years of their columns.

    A run of years that no region has is one empty column.
    """
    with computation():
        regions, levels, _ = read_inputs(options, padded=False)
    labels = pd.Index(regions.panel.unit_labels, name="region")
    return levels, labels, pd.Index(regions.years, name="year")
