"""The one loop: it steps a method, tries for a proof, keeps the log, and makes the result."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._certificate import Evidence, verdict
from ._protocol import Halt, Iterate, Model, Path, Polisher
from ._result import HISTORY, Result, Status

# Methods reach feasibility well before this; one that has not is asked about a contradiction.
SUSPECT_AFTER = 25


@dataclass(frozen=True)
class Rules:
    """When to stop, and whom to tell."""

    method: str
    tol: float
    maxiter: int
    started: float
    time_limit: float = math.inf
    callback: Callable[[Result], object] | None = None
    verbose: int = 0
    stop_at_proof: bool = True
    polish_only_if_stuck: bool = False


class _Record:
    """The last iterate, the best point and the best dual point so far."""

    def __init__(self, first: Iterate, tol: float) -> None:
        self.last = self.best = first
        self.best_bound: Iterate | None = None
        self.tol = tol

    def add(self, iterate: Iterate) -> None:
        self.last = iterate
        if not self._rank(self.best) < self._rank(iterate):
            self.best = iterate
        held = self.best_bound
        bound = iterate.fun - iterate.shortfall
        if iterate.durable and bound > (held.fun - held.shortfall if held else -math.inf):
            self.best_bound = iterate

    def _rank(self, iterate: Iterate) -> tuple[float, float]:
        return max(iterate.violation, self.tol), iterate.fun

    def finalists(self) -> list[Iterate]:
        """The best point, with each dual point that might be the best."""
        owners = [self.last]
        if self.best_bound is not None and self.best_bound is not self.last:
            owners.append(self.best_bound)
        return [self.best._replace(dual=owner.dual) for owner in owners]


class _Polishing:
    """Tries each iterate at most once, and keeps the first polished point that is proved."""

    def __init__(self, model: Model, polisher: Polisher, tol: float) -> None:
        self.model, self.polisher, self.tol = model, polisher, tol
        self.tried: Iterate | None = None
        self.evidence: Evidence | None = None
        self.fields: dict[str, Any] = {"polished": False}

    def attempt(self, iterate: Iterate) -> Evidence | None:
        if iterate is not self.tried:
            self.tried = iterate
            for candidate, exact in self.polisher(iterate):
                evidence = self.model.examine(candidate)
                if verdict(evidence, self.tol) is not None:
                    self.evidence, self.fields = evidence, {**exact, "polished": True}
                    break
        return self.evidence


def drive(model: Model, path: Path, rules: Rules, polish: Polisher | None = None) -> Result:
    """Follow `path` until the answer is proved or a rule ends it."""
    history: list[tuple[float, float, float]] = []
    callers_errors = np.geterr()
    polishing = None if polish is None else _Polishing(model, polish, rules.tol)
    wanted = None if rules.polish_only_if_stuck else polishing
    # A trial step may overflow. That is harmless: nothing is believed until it has been examined.
    with np.errstate(all="ignore"):
        record = _Record(next(path), rules.tol)
        evidence, halt = _follow(model, path, rules, record, history, callers_errors, wanted)
        final = record.last
        if evidence is None:
            final, evidence = _salvage(model, record, rules.tol)
        fields = final.extra()
        path.close()
        if evidence.violation > rules.tol and halt.status is not Status.INFEASIBLE:
            conflict = model.conflict() if halt.status is not Status.TIME_LIMIT else None
            halt = Halt(conflict, Status.INFEASIBLE) if conflict else halt
        stuck = halt.status is Status.STALLED and verdict(evidence, rules.tol) is None
        if polishing is not None and (wanted or stuck):
            if halt.status not in (Status.INFEASIBLE, Status.TIME_LIMIT):
                evidence = polishing.attempt(final) or evidence
            fields = {**fields, **polishing.fields}
        fields = {**evidence.fields(), **fields}
    return _conclude(model, evidence, halt, rules, history, fields)


def _follow(
    model: Model,
    path: Path,
    rules: Rules,
    record: _Record,
    history: list[tuple[float, float, float]],
    callers_errors: Any,
    polishing: _Polishing | None,
) -> tuple[Evidence | None, Halt]:
    """Iterate. The evidence is None unless it proves the last iterate, or its polish."""
    if rules.verbose > 1:
        print(f"{'iter':>5} {'objective':>22} {'gap':>9} {'seconds':>9}")
    nit, iterate = 0, record.last
    while True:
        evidence, gap = None, _estimated_gap(iterate)
        if rules.stop_at_proof and model.promising(iterate, rules.tol):
            # A polished point that is proved saves examining the rough one.
            if polishing is not None and polishing.tried is None:
                evidence = polishing.attempt(iterate)
            if evidence is None:
                evidence = model.examine(iterate)
                gap = evidence.gap(rules.tol)
                evidence = None if verdict(evidence, rules.tol) is None else evidence
        fun, seconds = iterate.fun * model.unit, time.perf_counter() - rules.started
        if rules.verbose > 1:
            print(f"{nit:5d} {fun:22.15e} {gap:9.2e} {seconds:9.4f}", flush=True)
        if nit:
            history.append((fun, gap, seconds))
            if rules.callback is not None:
                try:
                    with np.errstate(**callers_errors):
                        rules.callback(
                            Result(x=model.to_user(iterate.x), fun=fun, gap=gap, nit=nit)
                        )
                except StopIteration:
                    return evidence, Halt("The callback raised StopIteration.", Status.STOPPED)
        if evidence is not None:
            return evidence, Halt("", Status.OPTIMAL)
        if nit >= rules.maxiter:
            return None, Halt(f"Reached maxiter={rules.maxiter}; raise it.", Status.MAXITER)
        if seconds >= rules.time_limit:
            return None, Halt(f"Reached time_limit={rules.time_limit:g} s.", Status.TIME_LIMIT)
        suspect = nit == SUSPECT_AFTER and record.best.violation > rules.tol
        if suspect and (conflict := model.conflict()):
            return None, Halt(conflict, Status.INFEASIBLE)
        try:
            iterate = next(path)
        except StopIteration as end:
            return None, end.value
        except np.linalg.LinAlgError as error:
            return None, Halt(f"The linear system could not be solved: {error}.")
        if not (math.isfinite(iterate.fun) and np.isfinite(iterate.x).all()):
            return None, Halt("The next step was not finite.")
        record.add(iterate)
        nit += 1


def _estimated_gap(iterate: Iterate) -> float:
    if iterate.shortfall <= 0:
        return 0.0
    return iterate.shortfall / abs(iterate.fun) if iterate.fun else iterate.shortfall * math.inf


def _salvage(model: Model, record: _Record, tol: float) -> tuple[Iterate, Evidence]:
    """The most that can be said of an unfinished solve."""
    if record.last is not record.best:
        evidence = model.examine(record.last)
        if verdict(evidence, tol) is not None:
            return record.last, evidence
    examined = [(iterate, model.examine(iterate)) for iterate in record.finalists()]
    return min(examined, key=lambda pair: (verdict(pair[1], tol) is None, pair[1].shortfall))


def _conclude(
    model: Model,
    evidence: Evidence,
    halt: Halt,
    rules: Rules,
    history: list[tuple[float, float, float]],
    fields: dict[str, Any],
) -> Result:
    proved, gap, fun = verdict(evidence, rules.tol), evidence.gap(rules.tol), float(evidence.fun)
    if proved is Status.OPTIMAL:
        message = f"Optimal: the relative gap is proved to be at most {gap:.1e}."
    elif proved is Status.STATIONARY:
        message = "Stationary: no direction descends, but this problem admits no lower bound."
    elif halt.status is Status.INFEASIBLE:
        message, gap = halt.reason, math.nan
    else:
        message = f"{halt.reason} {_what_is_missing(evidence, rules)}"
    shortfall = gap if math.isnan(gap) else max(float(evidence.shortfall), 0.0)
    result = Result(
        x=evidence.x,
        fun=fun * model.unit if fun else fun,
        lower_bound=(fun - shortfall) * model.unit if fun != shortfall else 0.0,
        gap=float(gap),
        status=halt.status if proved is None else proved,
        success=proved is not None,
        message=message,
        nit=len(history),
        method=rules.method,
        linear_solver=model.linear_solver,
        history=np.array(history, dtype=HISTORY),
        **fields,
    )
    if rules.verbose:
        print(
            f"{message}\nobjective {result.fun:.15g}, lower bound {result.lower_bound:.15g}, "
            f"gap {gap:.2e}\n{result.nit} iterations of {rules.method} ({result.linear_solver}) "
            f"in {time.perf_counter() - rules.started:.3g} s"
        )
    return result


def _what_is_missing(evidence: Evidence, rules: Rules) -> str:
    gap = evidence.gap(rules.tol)
    if not evidence.violation <= rules.tol:
        return f"The constraints are still violated by {evidence.violation:.1e} of their scale."
    if math.isnan(gap):
        return "The point is not shown to be stationary."
    if gap <= rules.tol:
        return f"The dual point is out of balance by {evidence.imbalance:.1e}, so it is no proof."
    return f"The gap is {gap:.1e}, above tol={rules.tol:g}."
