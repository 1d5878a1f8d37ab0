"""What the gain depends on, besides the data."""

from typing import NamedTuple

from jaxtyping import ArrayLike

ESTIMATED = ("public", "private", "public_spillover", "private_spillover")
DEPRECIATION = {"public_depreciation": 0.08, "private_depreciation": 0.16}  # Shi and Huang's


class Parameters(NamedTuple):
    """The elasticities β_i and β_p, and the rates δ_i and δ_p for stocks built from investment."""

    public: ArrayLike
    private: ArrayLike
    public_depreciation: ArrayLike = DEPRECIATION["public_depreciation"]
    private_depreciation: ArrayLike = DEPRECIATION["private_depreciation"]
