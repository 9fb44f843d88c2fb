"""Build the API reference from the docstrings: ``python docs/make_reference.py [FOLDER]``.

It fails if a public name does not resolve or has no docstring, or if a docstring lists a lost parameter.
"""

import importlib
import inspect
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

from numpy.typing import ArrayLike
from pdoc import doc, render

PAGE = Path(__file__).with_name("reference.md")
MODULES = re.findall(r"^\| `([\w.]+)` \|", PAGE.read_text("utf-8"), re.MULTILINE)
PACKAGES = {"simemg", "decomp", "bench"}


class Verbatim(str):
    __repr__ = str.__str__


def short(annotation: object) -> object:
    """NumPy's aliases by their names. Spelt out, each fills several lines."""
    if annotation is inspect.Parameter.empty:
        return annotation
    text = inspect.formatannotation(annotation).replace(
        inspect.formatannotation(ArrayLike)[6:-1], "ArrayLike"
    )
    text = re.sub(r"ndarray\[tuple\[[^]]*\], numpy.dtype\[([^]]*)\]\]", r"NDArray[\1]", text)
    text = re.sub(r"\*<class '(.*)'>", r"Unpack[\1]", text)
    return Verbatim(text.replace("Union[ArrayLike]", "ArrayLike").replace("NoneType", "None"))


def described(name: str) -> doc.Module:
    module = importlib.import_module(name)
    # pdoc sees neither names that are imported on first use, nor methods of a base that has no page.
    vars(module).update({each: getattr(module, each) for each in getattr(module, "__all__", [])})
    page = doc.Module(module)
    for kind in page.classes:
        kind.own_members = [
            each for each in kind.members.values() if each.taken_from[0].split(".")[0] in PACKAGES
        ]
    page.flattened_own_members.sort(key=lambda each: (each.kind != "function", each.name == "Options"))
    for each in (*page.functions, *(method for kind in page.classes for method in kind.own_members)):
        if isinstance(each, doc.Function):
            own = each.signature.parameters.values()
            each.signature = each.signature.replace(
                parameters=[one.replace(annotation=short(one.annotation)) for one in own],
                return_annotation=short(each.signature.return_annotation),
            )
    return page


def faults(page: doc.Module) -> Iterator[str]:
    for each in (*page.classes, *page.functions):
        if each.name.startswith("_"):
            continue
        if not each.docstring:
            yield f"{each.fullname} has no docstring."
        called = each.members.get("__init__") if isinstance(each, doc.Class) else each
        section = re.search(
            r"^Parameters\n-+\n(.*?)(?:\n\n\w+\n-|\Z)", each.docstring, re.DOTALL | re.MULTILINE
        )
        if section and isinstance(called, doc.Function) and "kwargs" not in called.signature.parameters:
            heads = re.findall(r"^[\w*][\w*, ]*", section[1], re.MULTILINE)
            for lost in sorted(set(re.findall(r"\w+", " ".join(heads))) - set(called.signature.parameters)):
                yield f"{each.fullname} describes {lost}, and takes no such parameter."


def build(out: Path) -> None:
    render.configure(docformat="numpy", include_undocumented=False, show_source=False)
    pages = {name: described(name) for name in MODULES}
    if found := [fault for page in pages.values() for fault in faults(page)]:
        sys.exit("\n".join(found))
    files = {
        f"{name.replace('.', '/')}.html": render.html_module(page, pages) for name, page in pages.items()
    }
    files |= {"index.html": render.html_index(pages), "search.js": render.search_index(pages)}
    for name, text in files.items():
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (out / name).write_text(text, "utf-8")
    print(f"Open {out / 'index.html'}")


if __name__ == "__main__":
    warnings.filterwarnings("error", module="pdoc")
    warnings.filterwarnings("ignore", "Cannot determine where decomp.Options")  # keys are no attributes
    build(Path(sys.argv[1] if sys.argv[1:] else "build/reference"))
