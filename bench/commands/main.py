"""The ``simemg`` script. Each verb imports its heavy libraries itself, so that ``--help`` is quick."""

import typer

from bench.commands import bench, simulate
from bench.surface import command as task
from decomp.commands import decompose, edit, live
from decomp.surface import command as amplitude
from simemg import cli

_HELP = """Turn needle or wire EMG into the firing times of its motor units.

To try it, run these two commands, then open run/report.html:

\b
  simemg simulate --out sim
  simemg decompose sim/signal.csv --out run

Each command has its own --help. This is a research tool, not a diagnostic device.
"""

app = typer.Typer(help=_HELP, add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})
app.command("decompose")(decompose.main)
app.command("live")(live.main)
app.command("edit")(edit.main)
app.command("simulate")(simulate.main)
app.command("amplitude")(amplitude.main)
app.command("task")(task.main)
app.add_typer(bench.app, name="bench")


@app.callback(invoke_without_command=True)
def _welcome(context: typer.Context) -> None:
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


def main() -> None:
    cli.run(app, "simemg")
