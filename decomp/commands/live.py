"""``simemg live``: decompose a signal as it arrives."""

import contextlib
import math
import signal
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table

from decomp.commands import terminal
from decomp.commands.options import Channels, Layout, Learn, Rate
from decomp.data.checks import check_number
from decomp.data.signals import count_channels
from decomp.io import read_layout, read_recording, read_templates
from decomp.io.sources import Inlet, Outlet, Replay, Source
from decomp.jobs.estimate import Estimating, open_decoder
from decomp.jobs.live import Session, Status
from decomp.jobs.single import check_rate, collected_warnings
from decomp.report.folder import check_folder

_LOG_EVERY_S = 2.0


def main(
    lsl: Annotated[
        str | None, typer.Option(metavar="NAME", help="The Lab Streaming Layer stream to read.")
    ] = None,
    replay: Annotated[
        Path | None, typer.Option(metavar="RECORDING", help="A file to play at its real rate.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder to write.", show_default="live-DATE-TIME")
    ] = None,
    channel: Channels = None,
    fs: Rate = None,
    templates: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Units to follow. Without it, they are learnt.")
    ] = None,
    learn: Learn = False,
    publish: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The LSL stream of spikes.", show_default="with --lsl, NAME-spikes"
        ),
    ] = None,
    intent: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Estimate the force: a saved decoder, or a result with a force."),
    ] = None,
    duration_s: Annotated[float | None, typer.Option(help="Stop after this much signal.")] = None,
    wait_s: Annotated[float, typer.Option(help="How long to look for the LSL stream.")] = 10.0,
    layout: Layout = None,
) -> None:
    """Watch motor units appear as the signal arrives, and record it. Ctrl-C saves the result."""
    if (lsl is None) == (replay is None):
        raise ValueError("Give one source: --lsl NAME or --replay RECORDING.")
    if intent is not None and (templates is not None or learn):
        raise ValueError("--intent follows the decoder's own units, so leave out --templates and --learn.")
    check_number("--duration-s", 1 if duration_s is None else duration_s, 0.1, 1e9)
    check_number("--wait-s", wait_s, 0.1, 1e6)
    out, console = (out or Path(time.strftime("live-%Y%m%d-%H%M%S"))).expanduser(), terminal.make_console()
    check_folder(out, 0)
    session = Session(lambda message: console.print(message, soft_wrap=True))
    name = publish or (lsl and f"{lsl}-spikes")
    outlet = Outlet(name) if name else None
    with collected_warnings() as noticed:
        source: Source
        if replay is None:
            source = Inlet(lsl or "", channel, wait_s, session.report)
        else:
            source = Replay(
                read_recording(replay, fs, channel), outlet.clock if outlet else time.perf_counter
            )
            check_rate(replay, source.like.fs)
        if layout is not None:
            source.like = replace(source.like, layout_mm=read_layout(layout, source.like))
        estimate = None
        if intent is not None:
            console.print(f"Preparing the estimate of the force from {intent}.", soft_wrap=True)
            source = estimate = Estimating(
                source, open_decoder(intent), name and f"{name.removesuffix('-spikes')}-force"
            )
        given = None if templates is None else read_templates(templates, source.like)
    for message in noticed:
        session.report(message)
    console.print(
        f"{count_channels(source.like.signal)} channel(s) at {source.like.fs:.8g} Hz. Getting ready."
    )
    with terminal.compile_notice(console), _display(console, estimate) as show, _stopping(session):
        result, quality, kept = session.run(
            source,
            given,
            out,
            learn=learn,
            outlet=outlet,
            stream=estimate,
            duration_s=duration_s or math.inf,
            show=show,
        )
    terminal.summarise(console, result, quality)
    console.print(f"The result is saved. To check it, open {out / 'report.html'}", soft_wrap=True)
    if kept:
        console.print(f"The earlier files are now in {kept}", soft_wrap=True)


@contextlib.contextmanager
def _stopping(session: Session) -> Iterator[None]:
    """Let Ctrl-C, or a closed terminal, end the session between two chunks. A second Ctrl-C interrupts."""

    def stop(*_: object) -> None:
        if session.stop.is_set():
            raise KeyboardInterrupt
        session.stop.set()

    names = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    before = {number: signal.signal(number, stop) for number in names}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def _display(console: Console, estimate: Estimating | None = None) -> Iterator[Callable[[Status], None]]:
    """A table on a terminal; in a log, a line now and then."""
    live, logged_s = Live(console=console, auto_refresh=False, transient=True), 0.0

    def show(status: Status) -> None:
        nonlocal logged_s
        heading = f"{status.time_s:.1f} s, lag {1000 * status.lag_s:.0f} ms, {len(status.counts)} units"
        heading += f", {estimate}" if estimate else ""
        if console.is_interactive:
            table = Table(
                "unit",
                "spikes",
                "Hz",
                "",
                title=heading,
                title_justify="left",
                box=box.SIMPLE_HEAD,
                min_width=50,
            )
            for unit, count in status.counts.items():
                rate = status.rates_hz.get(unit, 0.0)
                table.add_row(
                    str(unit), str(count), f"{rate:.1f}" if rate else "silent", "#" * round(min(rate, 40))
                )
            live.update(table, refresh=True)
        elif status.time_s - logged_s >= _LOG_EVERY_S:
            logged_s = status.time_s
            rates = ", ".join(f"{unit}: {rate:.1f} Hz" for unit, rate in sorted(status.rates_hz.items()))
            console.print(f"{heading}. {rates}", soft_wrap=True)

    with live if console.is_interactive else contextlib.nullcontext():
        yield show
