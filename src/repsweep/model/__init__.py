"""What a model must offer, how Pyomo becomes a sparse linear programme, and the built-in models."""

import sys
from importlib import import_module

# Pyomo imports all of scipy.stats if it sees SciPy loaded, which costs every solving process over half a
# second. If it does not see it, it waits until it has a use for it.
_scipy = import_module("scipy")
del sys.modules["scipy"]
try:
    import_module("pyomo.common.dependencies")
finally:
    sys.modules["scipy"] = _scipy
