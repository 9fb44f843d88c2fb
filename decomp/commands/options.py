"""The options that several commands share."""

from typing import Annotated

import typer

Rate = Annotated[float | None, typer.Option(metavar="HZ", help="Sampling rate, if the file has none.")]
Channels = Annotated[
    str | None, typer.Option(metavar="C", help="A name or a number from 0; several, as in 0,1,2; or all.")
]
Layout = Annotated[
    str | None,
    typer.Option(
        metavar="NAME|FILE",
        help="The electrodes: a grid such as GR08MM1305 or 8x8:10mm, or a table of x and y.",
    ),
]
Learn = Annotated[bool, typer.Option("--learn", help="Also learn the units that --templates lacks.")]
