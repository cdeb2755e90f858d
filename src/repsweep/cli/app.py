"""The commands."""

from typing import Annotated

import typer

from repsweep.cli import debug, inspect, solve, start
from repsweep.cli.verbosity import with_verbose_flag

app = typer.Typer(
    help="Measure the error that representative days cause in capacity expansion models.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
data = typer.Typer(help="Public data sets.", no_args_is_help=True, rich_markup_mode=None)
data.command()(with_verbose_flag(start.fetch))
app.add_typer(data, name="data")
for command in (
    *(solve.demo, start.init, start.plan, start.check, solve.run, solve.submit, solve.cancel),
    *(inspect.status, inspect.summary, inspect.report, inspect.export),
):
    app.command()(with_verbose_flag(command))
app.command()(debug.debug)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"repsweep {version('repsweep')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass
