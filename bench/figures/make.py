"""``simemg bench figures``: make the items of `bench.figures`."""

import difflib
import fnmatch
import json
import tempfile
from collections.abc import Sequence
from pathlib import Path

from bench.context import Context, Unavailable
from bench.figures.registry import Item, discover
from bench.grid import provenance, results, style


def select(patterns: Sequence[str]) -> list[Item]:
    """Return the items that names, wildcards or prefixes such as ``yu2019`` pick; all if there are none."""
    items = discover()
    chosen: list[str] = [] if patterns else list(items)
    for pattern in patterns:
        names = fnmatch.filter(items, pattern) or fnmatch.filter(items, f"{pattern}-*")
        if not names:
            hint = "".join(
                f" Did you mean '{name}'?" for name in difflib.get_close_matches(pattern, items, 1)
            )
            raise ValueError(f"No figure or table is called '{pattern}'.{hint} --list shows them all.")
        chosen += names
    return [items[name] for name in dict.fromkeys(chosen)]


def make(
    patterns: Sequence[str],
    out: Path,
    *,
    quick: bool = False,
    recording: Path | None = None,
    data: Path | None = None,
    jobs: int = -1,
) -> None:
    """Make the items in `out`. Raise a ValueError at the end if one failed, or if none could be made."""
    items = select(patterns)
    for option, path in (("--recording", recording), ("--data", data)):
        if path is not None and not path.exists():
            raise ValueError(f"{option} {path} does not exist.")
    if out.exists() and not out.is_dir():
        raise ValueError(f"--out {out} is a file, not a folder.")
    work = results.private_folder(out / ".work")
    failed, skipped = [], []
    for item in items:
        with tempfile.TemporaryDirectory(dir=work) as draft, style.styled():
            context = Context(
                item.name, item.title, Path(draft), work / "cache", quick, recording, data, jobs
            )
            try:
                item.draw(context)
            except Unavailable as reason:
                skipped.append(f"{item.name}: {reason}")
                print(f"skipped  {skipped[-1]}", flush=True)
            except Exception as error:
                failed.append(f"{item.name}: {results.cause(error)}")
                print(f"FAILED   {failed[-1]}", flush=True)
            else:
                _publish(context, out, work)
                print(f"made     {item.name}: {item.title}", flush=True)
    if failed:
        raise ValueError(f"{len(failed)} of {len(items)} items failed. {failed[0]}")
    if skipped and len(skipped) == len(items):
        raise ValueError(f"Nothing was made. {skipped[0]}")
    results.note(f"Saved in {out}")


def _publish(context: Context, out: Path, work: Path) -> None:
    """Move an item's files into `out`, and set aside what they replace or leave out of date."""
    record = out / "provenance.json"
    entries = json.loads(record.read_text("utf-8")).get("items", {}) if record.exists() else {}
    names = sorted(path.name for path in context.out.iterdir())
    for name in {*names, *entries.get(context.name, {}).get("files", [])}:
        old, new = out / Path(name).name, context.out / name
        if old.exists() and not (old.is_file() and new.is_file() and old.read_bytes() == new.read_bytes()):
            (work / "earlier").mkdir(exist_ok=True)
            old.rename(results.unused(work / "earlier" / old.name))
    for name in names:
        (context.out / name).replace(out / name)
    entry = {"title": context.title, "files": names, "quick": context.quick, "sources": context.sources}
    entries[context.name] = entry | provenance.describe()
    results.write_json(
        record, {"format_version": provenance.FORMAT_VERSION, "items": dict(sorted(entries.items()))}
    )
