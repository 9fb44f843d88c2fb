"""How kernels are compiled and cached: small *steps*, and the *entry* points that Python calls.

numba would optimise each step and make machine code of it, and then do both again within every caller. Here a
step is only translated, and that work is done once, for the whole entry point.
"""

import contextlib
import functools
import gc
import hashlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from numba import njit, types
from numba.core import codegen, compiler, event, registry
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

_LONGEST_WAIT_S = 120.0  # for another process, which may have been stopped


class _Translation(codegen.JITCodeLibrary):
    """LLVM code that is fit only to be linked into other code."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _translate(function: Callable[..., Any], arguments: tuple[Any, ...], inline: bool) -> Any:
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model, flags.nrt, flags.forceinline = "numpy", False, inline
    flags.inherit_if_not_set("fastmath")
    typing, target = registry.cpu_target.typing_context, registry.cpu_target.target_context
    library = _Translation(target.codegen(), function.__qualname__)
    return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library)


def _step(function: Any, inline: bool) -> Any:
    """Let compiled code call a function, with positional arguments. To Python it stays as it is.

    A step allocates nothing, and so counts no references.
    """
    translated = functools.cache(lambda arguments: _translate(function, arguments, inline))

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            return None if keywords else translated(tuple(map(types.unliteral, arguments))).signature

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        step = translated(signature.args)
        context.add_linking_libs([step.library])
        result = context.call_internal(builder, step.fndesc, signature, values)
        if context.enable_nrt:  # The caller will release any array that it is handed.
            context.nrt.incref(builder, signature.return_type, result)
        return result

    infer_global(function, types.Function(Typing))
    function.py_func = function  # as on any function that numba compiles
    return function


kernel: Any = functools.partial(_step, inline=False)
inlined: Any = functools.partial(_step, inline=True)


class _NoCollection(event.Listener):
    """Compiling makes so many objects that a tenth of its time would go to looking for garbage."""

    _paused_by: Any = None

    def on_start(self, compiling: Any) -> None:
        if gc.isenabled() and compiling.data["dispatcher"].__module__.startswith("decomp."):
            self._paused_by = compiling.data
            gc.disable()

    def on_end(self, compiling: Any) -> None:
        if compiling.data is self._paused_by:
            gc.enable()


event.register("numba:compile", _NoCollection())


@contextlib.contextmanager
def on_first_compile(action: Callable[[], Any]) -> Iterator[None]:
    """Call `action` once, if anything has to be compiled that the cache lacks."""
    once = functools.cache(action)

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            once()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def _sources(module: str, found: dict[str, bytes]) -> dict[str, bytes]:
    """The text and the constants of a module, and of every module from which it takes compiled code."""
    names = vars(sys.modules[module])
    constants = [item for item in names.items() if isinstance(item[1], int | float)]
    found[module] = Path(names["__file__"]).read_bytes() + repr(constants).encode()
    for value in names.values():
        is_intrinsic = type(value).__module__ == "numba.core.extending"
        if (is_intrinsic or hasattr(value, "py_func")) and value.__module__ not in found:
            _sources(value.__module__, found)
    return found


def _in_turn(dispatcher: Any, load_or_compile: Callable[[Any], Any], signature: Any) -> Any:
    """A process that needs a kernel while another compiles it waits, and then reads it from the cache."""
    from filelock import FileLock

    name = f"{dispatcher.__module__}.{dispatcher.__name__}.lock"
    with global_compiler_lock, contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, NotImplementedError):  # Some network disks have no locks.
            held.enter_context(FileLock(Path(dispatcher.stats.cache_path, name), timeout=_LONGEST_WAIT_S))
        return load_or_compile(signature)


def entry(function: Callable[..., Any], fastmath: bool = False) -> Any:
    """Compile a function that Python calls, and keep it on disk until it or any of its steps changes.

    numba notices edits to the function's own file only. But it names the cache after the function, so that
    name is given a digest of the other files.
    """
    digest = hashlib.sha256(b"".join(_sources(function.__module__, _sources(__name__, {})).values()))
    function.__qualname__ += "_" + digest.hexdigest()[:12]
    options: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    dispatcher = njit(cache=True, fastmath=fastmath, **options)(function)
    if hasattr(dispatcher, "compile"):  # NUMBA_DISABLE_JIT leaves a plain function.
        dispatcher.compile = functools.partial(_in_turn, dispatcher, dispatcher.compile)
    return dispatcher


fastmath_entry: Any = functools.partial(entry, fastmath=True)  # Its sums may be reordered, and so vectorised.


def sources_digest(beside: str, *names: str) -> str:
    """A digest of the named modules in the folder of the file ``beside``; of all of them, if none is named.

    numba's cache notices edits to an entry point's own file only, but its key includes what the function
    closes over. An entry point that closes over this digest is compiled again when a callee changes.
    """
    folder = Path(beside).parent
    files = [folder / f"{name}.py" for name in names] or sorted(folder.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
