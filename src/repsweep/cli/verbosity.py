"""The flags -v and -vv, which the commands share."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from typing import Annotated

import typer

from repsweep.logs import configure_logging

_HELP = "Log each phase of the work. With -vv, each iteration too."
_Verbose = Annotated[int, typer.Option("--verbose", "-v", count=True, metavar="", show_default=False, help=_HELP)]


def with_verbose_flag(command: Callable[..., None]) -> Callable[..., None]:
    """Return a command that also takes the flag, and sets up logging before it runs."""

    @wraps(command)
    def run(*, verbose: int = 0, **arguments: object) -> None:
        configure_logging(verbose)
        command(**arguments)

    # Typer reads a command's flags from its signature and annotations.
    flag = Parameter("verbose", Parameter.KEYWORD_ONLY, default=0, annotation=_Verbose)
    own = signature(command)
    vars(run)["__signature__"] = own.replace(parameters=[*own.parameters.values(), flag])
    run.__annotations__ = {**command.__annotations__, "verbose": _Verbose}
    return run
