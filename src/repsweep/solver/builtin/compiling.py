"""Compile kernels with Numba, and keep their machine code in a cache whose faults only cost time."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.core.base import BaseContext
from numba.core.caching import FunctionCache
from numba.core.compiler import CompileResult
from numba.core.typing import Signature
from platformdirs import user_cache_path

logger = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., object])

# Numba's own annotations do not know its settings.
_config: Any = numba.config

CPU_FEATURES: str = binding.get_host_cpu_features().flatten() if _config.CPU_FEATURES is None else _config.CPU_FEATURES
"""The instruction sets that kernels are compiled for, such as "+avx2,+fma"."""

# Kernels allocate nothing, so they need no reference counts.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function on first use, or load it from the cache. It runs without the GIL."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    users_folder = _config.CACHE_DIR
    _config.CACHE_DIR = str(Path(users_folder or user_cache_path("repsweep") / "kernels") / _fingerprint())
    try:
        compiled._cache = _TolerantCache(function)
    except (RuntimeError, OSError) as error:
        logger.debug("No folder can hold the kernel %s, so each process compiles it: %s", function.__name__, error)
    finally:
        _config.CACHE_DIR = users_folder
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It is inlined there."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


@cache
def _fingerprint() -> str:
    """Name the cache folder for this processor, this Numba and this source code.

    Numba numbers its files as they come, so nodes of different kinds that start together on a shared disk could
    swap their machine code. It also misses changes to any file but the kernel's own.
    """
    processor = _config.CPU_NAME or binding.get_host_cpu_name()
    digest = hashlib.sha256(f"{numba.__version__} {processor} {CPU_FEATURES}".encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        source = path.read_bytes()
        # Kernels also depend on the layout of the tuples that packing.py defines.
        if b"@kernel" in source or b"@helper" in source or path.name == "packing.py":
            digest.update(source)
    return digest.hexdigest()[:16]


class _TolerantCache(FunctionCache):
    """Numba's cache, except that what cannot be read is compiled again, and what cannot be saved is not.

    A damaged file can raise any exception while it is unpickled, so all are caught.
    """

    def load_overload(self, sig: Signature, target_context: BaseContext) -> CompileResult | None:
        try:
            return super().load_overload(sig, target_context)
        except Exception as error:
            logger.info("Compiling a kernel again, as its file in %s cannot be read: %r", self.cache_path, error)
            # Numba reads the index before it saves, so a damaged one would never be replaced.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Signature, data: CompileResult) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            logger.info("A compiled kernel cannot be saved in %s: %r", self.cache_path, error)
