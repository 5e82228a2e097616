"""The command line. Commands import what they need when they run, so that --help is quick."""

import sys

import typer

from prefnet.cli import research, solving
from solvers.errors import PrefnetError, plain

app = typer.Typer(
    help="Find the solution you like best when objectives conflict.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(solving.demo)
app.command()(solving.solve)
app.command()(solving.inspect)
app.command()(solving.resume)
app.command()(solving.serve)
app.command()(solving.report)
app.command()(research.train)
app.command()(research.predict)
app.command()(research.sweep)


def main() -> None:
    for stream in (sys.stdin, sys.stdout, sys.stderr):
        # A name that the terminal cannot show or read should not end a study.
        getattr(stream, "reconfigure", lambda **_: None)(errors="replace")
    try:
        app(prog_name="prefnet")
    except PrefnetError as error:
        print(f"Error: {plain(str(error))}", file=sys.stderr)
        sys.exit(2)
