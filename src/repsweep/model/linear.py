"""Read Pyomo expressions as rows of a matrix, and evaluate them at a solution.

Pyomo's own compiler takes longer than the built-in solver does, so the few kinds of node that make up
nearly every linear model are read directly. Any other kind goes through Pyomo's `generate_standard_repn`.
"""

from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.expr import numeric_expr as node

from repsweep.errors import InputError

_NUMBERS: set[Any] = {float, int, np.float64}
_SUMS = {node.LinearExpression, node.SumExpression}
_MONOMIAL = node.MonomialTermExpression


class Nonlinear(Exception):
    """An expression has a product, a quotient or a function of variables."""


def _foreign(variable: Any) -> InputError:
    return InputError(f"The variable {variable.name!r} is not part of the model. Add it to `m` in `build`.")


class Terms:
    """Collects the terms of expressions, one after another, in two flat lists.

    Attributes:
        columns, values: The terms so far. A column may come more than once.
        named: Named expressions met so far, with their factors, if they are not to be expanded.
    """

    def __init__(self, column_of: dict[int, int], compiled: dict[int, Any] | None = None) -> None:
        self.columns: list[int] = []
        self.values: list[float] = []
        self.named: list[tuple[float, Any]] = []
        self._column_of = column_of
        self._compiled = compiled or {}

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
                    raise _foreign(term)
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
        """As `add`, for left − right. Most rows compare one variable with another."""
        first, second = self._column_of.get(id(left)), self._column_of.get(id(right))
        if first is None or second is None:
            return self.add(left) + self.add(right, -1.0)
        self.columns += first, second
        self.values += 1.0, -1.0
        return 0.0

    def _add_other(self, term: Any, factor: float) -> float:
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
        if id(term) in self._compiled:
            self.named.append((factor, self._compiled[id(term)]))
            return 0.0
        if not hasattr(term, "is_potentially_variable") or not term.is_potentially_variable():
            return factor * value(term)
        if term.is_named_expression_type():
            return self.add(term.expr, factor)
        if term.is_variable_type():
            raise _foreign(term)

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


class Expressions:
    """Evaluates expressions over one model's columns. Its named expressions are compiled only once."""

    def __init__(self, column_of: dict[int, int], named: list[Any]) -> None:
        self._column_of = column_of
        self._compiled: dict[int, tuple[np.ndarray, np.ndarray, float]] = {}
        self._named = named  # An id stands for an object only while that object lives.
        for expression in named:
            terms = Terms(column_of)
            try:
                constant = terms.add(expression.expr)
            except Nonlinear:
                continue
            self._compiled[id(expression)] = np.array(terms.columns, int), np.array(terms.values), constant

    def vector(self, expression: Any) -> tuple[np.ndarray, float]:
        """The coefficient of every column, and the constant."""
        terms = Terms(self._column_of, self._compiled)
        constant = terms.add(expression) + sum(factor * part[2] for factor, part in terms.named)
        columns = np.concatenate([np.array(terms.columns, int), *(part[0] for _, part in terms.named)])
        values = np.concatenate([terms.values, *(factor * part[1] for factor, part in terms.named)])
        return np.bincount(columns, values, len(self._column_of)).astype(float), constant

    def evaluate(self, expression: Any, x: np.ndarray) -> float:
        """The value at x of any expression, linear or not. A division by zero gives NaN."""
        if (column := self._column_of.get(id(expression))) is not None:
            return x.item(column)
        if (compiled := self._compiled.get(id(expression))) is not None:
            columns, values, constant = compiled
            return float(values @ x[columns]) + constant
        if not hasattr(expression, "is_expression_type") or not expression.is_expression_type():
            return float(value(expression))
        try:
            return expression._apply_operation([self.evaluate(argument, x) for argument in expression.args])
        except ZeroDivisionError:
            return np.nan
