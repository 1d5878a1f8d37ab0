"""The options of `infrajax.allocation`."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from infrajax import options
from infrajax.options import Source, argument, column, file, names, option


@dataclass(frozen=True)
class Data:
    """The table of regions, and their neighbours."""

    data: Source = argument("A row for each region and year, in levels.", name="file")
    _: KW_ONLY
    id: str = column("The region.", "id")
    year: str = column("The calendar year.", "year")
    gdp: str = column("Real GDP.", "gdp")
    public: str = column("The real stock of infrastructure.", "public")
    private: str = column("The real stock of private capital.", "private")
    labour: str = column("Workers.", "labour")
    proxy: str | None = column("Real consumption, which ACF needs.", None)
    price: str | None = column("Infrastructure's price over private capital's.", None)
    investment: bool = option("Public and private are flows: build the stocks.", False)
    first_stocks: Sequence[str] = names(
        "With investment, the two stocks in each region's first year.", metavar="C,C", absent=None
    )
    neighbours: Source | None = file("Pairs or a labelled matrix, for spillovers and the LM test.")
    spillovers: str = option(
        "Weight neighbours' capital by relative GDP, as given, or leave it out.",
        "gdp",
        metavar="gdp|given|none",
    )

    @property
    def columns(self) -> dict[str, str]:
        """The user's column for each role in use."""
        roles = ("gdp", "public", "private", "labour", "price", "proxy")
        named = {role: getattr(self, role) for role in roles if getattr(self, role) is not None}
        first = zip(("first_public", "first_private"), self.first_stocks or (), strict=False)
        return named | dict(first)


@dataclass(frozen=True, kw_only=True)
class Compare(Data):
    """Both models, both methods and three kinds of effects, side by side."""

    bandwidth: float | None = option("The varying model's bandwidth. [cross-validated]", None)
    log_ratio: bool = option("Smooth over the log of the capital ratio.", False)
    first_stage_degree: int = option("Polynomial degree of Cobb-Douglas ACF's first stage.", 2)
    markov_degree: int = option("Polynomial degree of its productivity process.", 2)
    starts: int = option("Of its search.", 12)
    cluster: str | None = column("Cluster standard errors by groups of regions.", None)
    bootstrap: int = option("Bootstrap draws of regions; 0 for analytic standard errors.", 0)
    level: float = option("Confidence level of the bands and verdicts.", 0.95)
    parameters: Mapping[str, float] | None = options.settings(
        "Override public_depreciation (0.08), private_depreciation (0.16) or price (1)."
    )
    seed: int = options.seed()
    precision: int = options.precision()


@dataclass(frozen=True, kw_only=True)
class Fit(Compare):
    """Elasticities, each region's verdict, and the gain from reallocating its capital."""

    model: str = option(
        "Constant elasticities, or curves in the capital ratio.",
        "cobb-douglas",
        metavar="cobb-douglas|varying",
    )
    method: str | None = option("ACF if there is a proxy.", None, metavar="direct|acf")
    fixed_effects: str = option("Both: year and region effects.", "both", metavar="none|year|both")
    groups: str | None = column("Groups of regions, such as east and west, to describe.", None)
    as_printed: bool = option("Cobb-Douglas ACF reuses the first stage's effects.", False)

    @property
    def acf(self) -> bool:
        """Whether last year's shock is controlled for."""
        return self.method == "acf"
