"""The options that several commands share."""

from typing import Annotated

import typer

Rate = Annotated[float | None, typer.Option(metavar="HZ", help="Sampling rate, if the file has none.")]
Channels = Annotated[
    str | None, typer.Option(metavar="C", help="A name or a number from 0; several, as in 0,1,2; or all.")
]
Learn = Annotated[bool, typer.Option("--learn", help="Also learn the units that --templates lacks.")]
