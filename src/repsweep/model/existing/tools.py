"""Tell whose model an object is, without importing a tool that the user has not."""

import sys
from typing import Literal

Tool = Literal["pypsa", "linopy", "pyomo"]

_CLASSES: dict[Tool, tuple[str, str]] = {
    "pypsa": ("pypsa", "Network"),
    "linopy": ("linopy", "Model"),
    "pyomo": ("pyomo.core.base.block", "BlockData"),
}
MODELS = "a pypsa.Network, a linopy Model or a Pyomo ConcreteModel"


def tool_of(model: object) -> Tool | None:
    """Return the tool that made a model, or None if the object is no model."""
    for tool, (module, class_name) in _CLASSES.items():
        if module in sys.modules and isinstance(model, getattr(sys.modules[module], class_name)):
            return tool
    return None
