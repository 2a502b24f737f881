"""Problem: the agents' costs, the penalty they share, and where they start."""

import copy
import importlib.util
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sonata_actors.arrays import Array, Indices, Precision
from sonata_actors.errors import InputError, count
from sonata_actors.problem.constants import Constants
from sonata_actors.problem.costs import Cost
from sonata_actors.problem.data.dataset import make_dataset
from sonata_actors.problem.data.scaling import Scaling
from sonata_actors.problem.data.splits import Sharing, Split
from sonata_actors.problem.given import finite_numbers, given_optimum, own_costs
from sonata_actors.problem.local_problem import LocalProblem
from sonata_actors.problem.optimum import require_minimizer, residual, solve_centrally
from sonata_actors.problem.own import Mean, OwnPenalty, require_methods
from sonata_actors.problem.penalties import Penalty
from sonata_actors.problem.regression import Costs, Goal, Objective
from sonata_actors.settings import Count, Flag, Positive, check

if TYPE_CHECKING:
    from sonata_actors.problem.fitting import Fit


class Members(NamedTuple):
    """What ties a problem in which some agents are away, or lie, to the one that has them all."""

    away: frozenset[int]
    liars: frozenset[int]
    numbers: Indices
    """Of the honest members, who alone are measured."""
    whole: "Problem"
    alone: "Problem"


class Problem:
    """Minimize U(x) = mean of f_i(x) + G(x), where agent i knows only f_i and G.

    Args:
        costs: One object for each agent, with `value(x)` and `gradient(x)`. Each must be convex,
            unless `convex` is false.
        x0: Where the agents start: one point, or a row for each agent.
        penalty: G, an object with `value(x)` and `prox(x, step)`. Its prox may also enforce a constraint.
        smoothness: L, a bound on the curvature of the mean cost. Estimated if not given.
        optimum: The minimizer, against which error is measured. Found by a central solve if not given.
        convex: If false, no optimum is sought, and runs are judged by their stationarity.
        batch: Estimate each gradient from this many rows. Each cost then needs `rows`, the number that it holds,
            and `gradient(x, rows=...)`, an unbiased estimate from the rows with those numbers.
    """

    optimum: Array | None
    """None if the problem is not convex, or its minimizer is not known to be unique."""
    fit: "Fit | None" = None
    """What a problem on a data set was made from."""
    members: "Members | None" = None
    """Set by `problem/members.py` while some agents are away."""

    # A subclass for another kind of problem may change these, and the methods from `model` to `why_failed`.
    precision: Precision = np.float64
    """Of x0, and of the numbers that travel."""
    every = 1
    """Rounds between the observer's measurements, where one would take longer than a round."""
    usual_protocol = "sonata"
    goal: Goal = "mean"
    warnings: tuple[str, ...] = ()
    digest = ""
    """Of what a checkpoint must match, but probing the costs would not show."""

    def __init__(
        self,
        costs: Iterable[Any] | Costs,
        *,
        x0: ArrayLike,
        penalty: Any = None,
        smoothness: float | None = None,
        optimum: ArrayLike | None = None,
        convex: bool = True,
        batch: int | None = None,
    ) -> None:
        start = finite_numbers(x0, "x0")
        self.costs = costs if isinstance(costs, Costs) else own_costs(costs, start.shape[-1])
        self.batch = self._checked_batch(batch)
        self.agents = self.costs.agents
        if start.shape[:-1] not in ((), (self.agents,)):
            raise InputError(f"x0 must be one point or {count(self.agents, 'row')}, but its shape is {start.shape}")
        self.x0: Array = np.array(np.broadcast_to(start, (self.agents, start.shape[-1])), self.precision, order="C")
        self.x0.setflags(write=False)

        if penalty is not None and not isinstance(penalty, Penalty):
            require_methods(penalty, "the penalty", "value(x)", "prox(x, step)")
            penalty = OwnPenalty(penalty)
        self.penalty: Penalty = penalty or Penalty()

        centre = self.x0.mean(axis=0)
        if not np.isfinite(self.costs.pooled.gradient(centre)).all():
            raise InputError("a cost's gradient is not finite at x0; start where every cost is defined")
        self.smoothness = check(Positive | None, smoothness, "smoothness")
        if not check(Flag, convex, "convex") and optimum is not None:
            raise InputError("with convex=False no optimum is used; leave one of the two out")
        self.settle(convex=convex, solve=convex, given=optimum)

    @staticmethod
    def from_arrays(
        X: Any,
        y: Any,
        *,
        agents: int | None = None,
        loss: str | None = None,
        threshold: float | None = None,
        l2: float = 0.01,
        l1: float = 0.0,
        constraint: Mapping[str, Any] | None = None,
        split: Split = "random",
        owner: Any = None,
        standardize: bool = True,
        intercept: bool = True,
        seed: int = 0,
        test: Any = None,
        concentration: float | None = None,
        nonconvex: float | None = None,
        batch: int | None = None,
    ) -> "Problem":
        """Fit a linear model to the rows of X, an array, a DataFrame or a sparse matrix, shared among the agents.

        The options are the scenario keys of the same names, except that `owner` holds a value for each row,
        and `test` is a fraction of the rows or a pair (X, y) of others.
        """
        from sonata_actors.problem.fitting import fitting, rows_to_test

        keys = {"loss": loss, "threshold": threshold, "l2": l2, "l1": l1, "constraint": constraint}
        data = make_dataset(X, y, owner)
        return fitting(
            data,
            check(Objective, keys | {"nonconvex": nonconvex, "batch": batch}, ""),
            Scaling(check(Flag, standardize, "standardize"), check(Flag, intercept, "intercept")),
            test=rows_to_test(data, test),
            **Sharing.checked(agents, split, seed, concentration)._asdict(),
        )

    @staticmethod
    def from_values(values: ArrayLike, *, goal: Goal = "mean") -> "Problem":
        """Consensus: agent i starts at values[i], a number or a vector, and f_i = ½‖x − values[i]‖².

        The `goal` is their "mean", "max" or "min", or "agreement" on any value within their range.
        """
        from sonata_actors.problem.values import Values

        return Values(values, check(Objective, {"goal": goal}, ""))

    @staticmethod
    def from_torch(
        module: Any,
        X: Any,
        y: Any,
        *,
        agents: int | None = None,
        loss: Callable[[Any, Any], Any] | None = None,
        l2: float = 0.0,
        batch: int | None = None,
        test: Any = None,
        split: Split = "random",
        concentration: float | None = None,
        owner: Any = None,
        seed: int = 0,
    ) -> "Problem":
        """Train copies of a PyTorch module on the rows of X, shared among the agents. The module is never changed.

        `loss(output, targets)` is a mean over rows. If unset, it is the cross-entropy for whole-number targets, and
        otherwise the mean squared error. The other options are those of `from_arrays`, but nothing is scaled.
        """
        if not importlib.util.find_spec("torch"):
            raise InputError('Problem.from_torch needs PyTorch; in the project\'s folder, run: pip install ".[torch]"')
        from sonata_actors.problem.pytorch.training import Training

        sharing = Sharing.checked(agents, split, seed, concentration)
        return Training(module, X, y, loss, l2, batch, test, owner, sharing)

    @staticmethod
    def allocation(
        costs: Iterable[Any],
        *,
        total: ArrayLike,
        lower: Any = None,
        upper: Any = None,
        uses: Any = None,
        sense: str | Sequence[str] = "==",
    ) -> "Problem":
        """Minimize Σ cost_i(p_i), subject to Σ uses_i @ p_i = total and lower_i ≤ p_i ≤ upper_i. x is the price.

        Args:
            costs: One for each agent, with `value(p)` and `gradient(p)` of a 1-D array. Each must be strictly convex.
            total: How much of the resource there is, or of each of several.
            lower, upper: One number for all, or an entry for each agent: a number, an array like its p, or None.
            uses: For each agent, a matrix with a row for each resource. Identities if unset.
            sense: "==", "<=" or ">=", or one of those for each resource.
        """
        from sonata_actors.problem.allocation.market import Market
        from sonata_actors.problem.allocation.problem import Allocation

        return Allocation(Market.checked(costs, total, lower, upper, uses, sense))

    def model(self, x: ArrayLike) -> dict[str, Any]:
        """A point in the solver's units as `intercept` and named `coefficients` in the data's own units."""
        return self.costs.units.model(np.asarray(x, dtype=np.float64))

    def coordinates(self, most: int) -> list[str]:
        """Names for the first coordinates of x."""
        return [f"axis {number + 1}" for number in range(most)] if self.x0.shape[1] > 1 else ["value"]

    def outline(self) -> dict[str, Any]:
        """The `data` field of a summary."""
        origin = self.costs.origin
        return {
            "rows": len(origin.owners) if origin else None,
            "features": len(self.costs.units.names),
            "dropped_rows": origin.dropped_rows if origin else 0,
        }

    @property
    def test_rows(self) -> int:
        return 0

    def score(self, x: Array) -> dict[str, float]:
        """`accuracy` or `rmse` on the test rows; nothing if there are none."""
        return {}

    def predict(self, x: Array, rows: Any) -> Any:
        """Labels, or values in the data's units."""
        raise InputError("only a problem that was made from a data set can predict")

    @property
    def entries(self) -> int:
        """Without a `fit`: about how many multiplications one gradient of every cost takes."""
        return 10_000 * self.agents

    @property
    def surely_convex(self) -> bool:
        """Whether an optimum, if there is one, is sure to be the only stationary point. Own costs may have others."""
        return bool(self.costs.origin)

    def rough_gap(self, x: Array) -> float | None:
        """What pilots are compared by, from a row of x for each member, if the stationarity would mislead."""
        return None

    def usual_tolerance(self, *, limited: bool) -> float | None:
        """Where no stopping rule is given, and 1e-6 won't do. `limited` says whether rounds or a budget are given."""
        return None

    def module(self, x: Array) -> Any:
        raise InputError("only a problem that was made by Problem.from_torch has a module")

    def answer(self, x: Array) -> dict[str, Any]:
        """Further fields of the summary, from a row of x for each member."""
        return {}

    def members_costs(self, members: Indices) -> Costs:
        """Every agent's cost while only these are members, and F, the mean of theirs."""
        return replace(self.costs, pooled=self.mean_cost(members, members))

    def mean_cost(self, members: Indices, honest: Indices) -> Cost:
        """The mean of the costs that the `honest` agents have, while those are the members."""
        return Mean([self.costs.stacked.of_agent(agent) for agent in honest.tolist()])

    def why_failed(self, x: Array, *, diverged: bool) -> str | None:
        """A cause that only this kind of problem has, for a run whose members have ended at x."""
        return None

    def local(self, agent: int | None) -> LocalProblem:
        every = LocalProblem(None, self.agents, self.x0, self.costs.stacked, self.penalty, self.batch, self.most_rows)
        every = every._replace(away=self.members.away) if self.members else every
        return every if agent is None else every.of(agent)

    @property
    def answer_to_reach(self) -> Array | None:
        """The optimum, unless any agreement will do."""
        return None if self.goal == "agreement" else self.optimum

    @property
    def whole(self) -> "Problem":
        """With every agent a member."""
        return self.members.whole if self.members else self

    @property
    def members_alone(self) -> "Problem":
        """Without the rows of x0, and the costs, of the agents that are away or lie."""
        return self.members.alone if self.members else self

    def of_members(self, rows: Any) -> Any:
        """Of an array with a row for each agent."""
        return rows[self.members.numbers] if self.members and isinstance(rows, np.ndarray) else rows

    def with_attributes(self, **attributes: Any) -> "Problem":
        other = copy.copy(self)
        vars(other).pop("residual", None)
        vars(other).update(attributes)
        return other

    @cached_property
    def residual(self) -> float:
        return np.nan if self.optimum is None else residual(self.costs, self.penalty, self.optimum)

    @cached_property
    def most_rows(self) -> int:
        return int(np.max(self.costs.stacked.row_count))

    @cached_property
    def total_rows(self) -> int:
        """In all: what one epoch reads. A cost that has no rows counts as one."""
        return int(np.broadcast_to(np.maximum(self.costs.stacked.row_count, 1), (self.agents, 1)).sum())

    @property
    def stochastic(self) -> bool:
        """Whether gradients are only estimates."""
        return bool(self.batch and self.batch < self.most_rows) or self.costs.stacked.random

    def _checked_batch(self, batch: int | None) -> int | None:
        checked: int | None = check(Count | None, batch, "problem.batch")
        if checked and not np.min(self.costs.stacked.row_count) > 0:
            raise InputError(
                "problem.batch draws from rows of data, and data.values has none; remove it"
                if self.costs.origin
                else "with a batch, each cost needs `rows`, the number that it holds, and `gradient(x, rows=...)`"
            )
        return checked

    def with_batch(self, batch: int | None) -> "Problem":
        return self.with_attributes(batch=self._checked_batch(batch))

    def settle(self, *, convex: bool, solve: bool, given: ArrayLike | None = None) -> None:
        centre, self.convex, self.optimum_sought = self.x0.mean(axis=0), convex, solve
        if given is not None:
            self.optimum = given_optimum(given, self.costs, self.penalty, centre.shape)
        else:
            self.optimum = solve_centrally(self.costs, self.penalty, centre) if solve else None
        if convex and not solve:
            require_minimizer(self.costs)
        if self.optimum is not None:
            self.optimum.setflags(write=False)
        self.constants = Constants(self.costs, centre, self.optimum, self.smoothness, convex=convex)

    def with_solve(self, solve: bool) -> "Problem":
        """The same problem, with its optimum sought or not."""
        if not self.convex or solve == (self.optimum is not None):
            return self
        other = self.with_attributes()
        other.settle(convex=True, solve=solve)
        return other
