"""Read Pyomo expressions as rows of a matrix, and evaluate them at a solution.

Pyomo's own compiler takes longer than the built-in solver does, so the few kinds of node that make up
nearly every linear model are read directly. Any other kind goes through Pyomo's `generate_standard_repn`.
"""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import value
from pyomo.core.expr import numeric_expr as node

from repsweep.errors import InputError

_NUMBERS: set[Any] = {float, int, np.float64}
_SUMS = {node.LinearExpression, node.SumExpression}
_MONOMIAL = node.MonomialTermExpression


class Nonlinear(Exception):
    """An expression has a product, a quotient or a function of variables."""


def _foreign_variable(variable: Any) -> InputError:
    return InputError(f"The variable {variable.name!r} is not part of the model. Add it to `m` in `build`.")


class Terms:
    """Collects the terms of expressions, one after another, in two flat lists.

    Attributes:
        columns, values: The terms so far. A column may come more than once.
        named: The named expressions that were met and not expanded, each with its factor.
    """

    def __init__(self, column_of: dict[int, int], not_expanded: Collection[int] = ()) -> None:
        """Take the column of each variable by its id, and the ids of the named expressions to leave whole."""
        self.columns: list[int] = []
        self.values: list[float] = []
        self.named: list[tuple[float, Any]] = []
        self._column_of = column_of
        self._not_expanded = not_expanded

    def add(self, expression: Any, factor: float = 1.0) -> float:
        """Append the terms of factor × expression, and return its constant part."""
        column_of, columns, values = self._column_of, self.columns, self.values
        constant = 0.0
        for term in expression.args if expression.__class__ in _SUMS else (expression,):
            kind = term.__class__
            if kind is _MONOMIAL:
                coefficient, term = term.args
                if coefficient.__class__ not in _NUMBERS:
                    coefficient = value(coefficient)
                if (column := column_of.get(id(term))) is None:
                    raise _foreign_variable(term)
                columns.append(column)
                values.append(factor * coefficient)
            elif (column := column_of.get(id(term))) is not None:
                columns.append(column)
                values.append(factor)
            elif kind in _NUMBERS:
                constant += factor * term
            else:
                constant += self._add_other(term, factor)
        return constant

    def add_difference(self, left: Any, right: Any) -> float:
        """Append the terms of left − right, and return its constant part. Most rows compare two variables."""
        first, second = self._column_of.get(id(left)), self._column_of.get(id(right))
        if first is None or second is None:
            return self.add(left) + self.add(right, -1.0)
        self.columns += first, second
        self.values += 1.0, -1.0
        return 0.0

    def _add_other(self, term: Any, factor: float) -> float:
        """Do as `add`, for a term that is no variable, no number and no multiple of a variable."""
        kind: Any = term.__class__
        if kind in _SUMS:
            return self.add(term, factor)
        if kind is node.NegationExpression:
            return self.add(term.args[0], -factor)
        if kind is node.ProductExpression:
            for number, other in (term.args, term.args[::-1]):
                if number.__class__ in _NUMBERS:
                    return self.add(other, factor * number)
        if kind is node.DivisionExpression and term.args[1].__class__ in _NUMBERS:
            return self.add(term.args[0], factor / term.args[1])
        if id(term) in self._not_expanded:
            self.named.append((factor, term))
            return 0.0
        if not hasattr(term, "is_potentially_variable") or not term.is_potentially_variable():
            return factor * value(term)
        if term.is_named_expression_type():
            return self.add(term.expr, factor)
        if term.is_variable_type():
            raise _foreign_variable(term)

        from pyomo.repn import generate_standard_repn

        try:
            linear = generate_standard_repn(term, quadratic=False)
        except ValueError as error:  # Pyomo has no form for a maximum or a minimum.
            raise Nonlinear(str(term)) from error
        if not linear.is_linear():
            raise Nonlinear(str(linear.nonlinear_expr))
        for coefficient, variable in zip(linear.linear_coefs, linear.linear_vars, strict=True):
            self.add(variable, factor * coefficient)
        return factor * linear.constant


class _Compiled(NamedTuple):
    """values · x[columns] + constant."""

    columns: np.ndarray
    values: np.ndarray
    constant: float


class Expressions:
    """Evaluates expressions over one model's columns.

    A named expression is compiled when it is first used, and kept until `forget` is called.
    """

    def __init__(self, column_of: dict[int, int], n_columns: int, named: Iterable[Any]) -> None:
        self._column_of = column_of
        self._n_columns = n_columns
        self._named = {id(expression): expression for expression in named}
        self._compiled: dict[int, _Compiled | None] = {}

    def forget(self) -> None:
        """Drop what was compiled, as a mutable Param has changed."""
        self._compiled.clear()

    def _compile(self, named: Any) -> _Compiled | None:
        """Return a named expression's terms, or None if it is not linear."""
        if id(named) not in self._compiled:
            terms = Terms(self._column_of)
            try:
                constant = terms.add(named.expr)
                self._compiled[id(named)] = _Compiled(np.array(terms.columns, int), np.array(terms.values), constant)
            except Nonlinear:
                self._compiled[id(named)] = None
        return self._compiled[id(named)]

    def vector(self, expression: Any) -> tuple[np.ndarray, float]:
        """Return the coefficient of every column, and the constant.

        Raises:
            Nonlinear: The expression is not linear.
        """
        terms = Terms(self._column_of, self._named)
        constant = terms.add(expression)
        parts: list[tuple[float, _Compiled]] = []
        while terms.named:
            met, terms.named = terms.named, []
            for factor, named in met:
                compiled = self._compile(named)
                if compiled is None:
                    constant += terms.add(named.expr, factor)  # This finds the term that is not linear.
                else:
                    parts.append((factor, compiled))
        constant += sum(factor * part.constant for factor, part in parts)
        columns = np.concatenate([np.array(terms.columns, int), *(part.columns for _, part in parts)])
        values = np.concatenate([terms.values, *(factor * part.values for factor, part in parts)])
        return np.bincount(columns, values, self._n_columns).astype(float), constant

    def evaluate(self, expression: Any, x: np.ndarray) -> float:
        """Return the value at x of any expression, linear or not. A division by zero gives NaN."""
        column = self._column_of.get(id(expression))
        if column is not None:
            return x.item(column)
        compiled = self._compile(expression) if id(expression) in self._named else None
        if compiled is not None:
            return float(compiled.values @ x[compiled.columns]) + compiled.constant
        if not hasattr(expression, "is_expression_type") or not expression.is_expression_type():
            if hasattr(expression, "is_variable_type") and expression.is_variable_type():
                raise _foreign_variable(expression)
            return float(value(expression))
        try:
            return expression._apply_operation([self.evaluate(argument, x) for argument in expression.args])
        except ZeroDivisionError:
            return np.nan
