"""The command line. Commands import what they need when they run, so that --help is quick."""

import sys
from collections.abc import Callable

import typer

from prefnet.cli import demo, looking, optimizing, research, serving, solving, training
from prefnet.cli.bundles import unbundled
from solvers.errors import PrefnetError, plain

app = typer.Typer(
    help="Find the solution you like best when objectives conflict.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS: tuple[Callable[..., None], ...] = (
    *(demo.demo, solving.solve, solving.resume, serving.serve, serving.report),
    *(looking.inspect, looking.front),
    *(training.train, training.compare, research.predict, optimizing.optimize, research.sweep),
)
for command in _COMMANDS:
    app.command()(unbundled(command))


def main() -> None:
    for stream in (sys.stdin, sys.stdout, sys.stderr):
        # A name that the terminal cannot show or read should not end a study.
        getattr(stream, "reconfigure", lambda **_: None)(errors="replace")
    try:
        app(prog_name="prefnet")
    except PrefnetError as error:
        print(f"Error: {plain(str(error))}", file=sys.stderr)
        sys.exit(2)
