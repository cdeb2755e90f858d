"""Names for the Pyomo types that the built-in models' equations return."""

from typing import TypeAlias

from pyomo.core import NumericValue
from pyomo.core.expr.relational_expr import RelationalExpression

Expr: TypeAlias = NumericValue | float
"""A Pyomo variable or expression, or a plain number where no variable takes part."""
Relation: TypeAlias = RelationalExpression | tuple[Expr | None, ...] | type
"""What a constraint's rule returns: an equation or inequality, its bounds and body, or `Constraint.Skip`."""
