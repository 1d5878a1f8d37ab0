"""The interface that user equilibrium and logit assignment share, and the equilibrium they find."""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

from jaxtyping import Array, Bool, Int, PyTree

from infrajax.transport.model.parameters import Scalar
from infrajax.transport.model.traffic.problem import AssignmentProblem, Pairs, PerArc

State = TypeVar("State")
Loading = Callable[[dict[str, Pairs]], dict[str, PerArc]]  # from OD matrices to flows on arcs


class Flows(NamedTuple):
    """An equilibrium of traffic. The mappings, but `routes`, have an entry for each user class."""

    volume: PerArc  # in PCE
    flow: dict[str, PerArc]
    demand: dict[str, Pairs]
    journeys: dict[str, Pairs]  # the least or expected cost of each OD pair
    error: dict[str, Scalar]  # the relative gap, or for a logit the relative error in the flows
    routes: dict[str, PyTree]  # each method's state, from which a solve on other roads starts
    sweeps: Int[Array, ""]
    routes_converge: Bool[Array, ""]  # whether every logit's sum over routes is finite
    converged: Bool[Array, ""]
    store_full: Bool[Array, ""]  # if so, solve again with a larger `Routing.store_scale`


class Improved(NamedTuple, Generic[State]):
    """A method's state after a sweep, with the fields of `Flows` for its own classes."""

    state: State
    journeys: dict[str, Pairs]
    error: dict[str, Scalar]
    routes_converge: Bool[Array, ""]
    store_full: Bool[Array, ""]


class Ties(Protocol):
    """How flow moves between routes of equal cost. Both functions are linear in the changes."""

    def volume_change(self, problem: AssignmentProblem, delay: PerArc, added: PerArc) -> PerArc:
        """The volume that must switch routes to keep the ties, once `added` has joined the arcs.

        `problem` and `delay` give the costs before it joined.
        """

    def flow_changes(self, problem: AssignmentProblem, volume: PerArc) -> dict[str, PerArc]:
        """The classes' parts of a change in volume that switching made."""


class Linearised(NamedTuple):
    """A method near its equilibrium, in functions that can be differentiated."""

    # From a nearby problem and delays, to the OD pairs' costs and the loading of their routes.
    routing: Callable[[AssignmentProblem, PerArc], tuple[dict[str, Pairs], Loading]]
    ties: Ties | None  # None where the loading is already a smooth function of the costs


class Method(Protocol[State]):
    """A way of assigning some user classes. `improve` is called until its errors are small."""

    @property
    def names(self) -> tuple[str, ...]:
        """Its classes."""

    def tolerance(self, relative_gap: Scalar) -> Scalar:
        """The error at which it stops, given the gap that was asked for."""

    def start(self, problem: AssignmentProblem, earlier: State | None) -> State:
        """The state on empty roads, or one carried over from the same arcs with other costs."""

    def flow(self, state: State) -> dict[str, PerArc]:
        """Each class's flow on each arc."""

    def improve(
        self, problem: AssignmentProblem, state: State, demand: dict[str, Pairs], tolerance: Scalar
    ) -> Improved[State]:
        """One sweep. The problem's background includes the classes of other methods."""

    def linearise(self, problem: AssignmentProblem, state: State, at: Flows) -> Linearised:
        """Around the equilibrium `at`. No argument may carry derivatives."""
