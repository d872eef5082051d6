"""Runs a program for PROPOSAL as it is, with proposal_jax.compat as the module `proposal`.

usage: python -m proposal_jax.compat script.py [arguments]
       python -m proposal_jax.compat -m module [arguments]
"""

import builtins
import importlib.machinery
import importlib.util
import io
import os
import pkgutil
import runpy
import sys
import types
from typing import Any, NoReturn

from proposal_jax.compat.installation import install

#: What the interpreter itself calls for -m, a folder or an archive. The public functions of runpy take the module
#: `__main__` back when they return, although threads and exit handlers may still need it.
_run_as_main = runpy._run_module_as_main  # type: ignore[attr-defined]


def main(arguments: list[str]) -> None:
    """The program gets its arguments, module `__main__`, import path and exit status as from Python itself."""
    match arguments:
        case ["-h" | "--help", *_]:
            print(__doc__)
        case ["-m", module, *rest]:
            install()
            if importlib.util.find_spec(module.partition(".")[0] or "__missing__") is None:
                _refuse(f"the module {module!r} is not installed")
            sys.argv = ["-m", *rest]
            _new_main()
            _run_as_main(module)
        case [script, *_] if os.path.exists(script):
            sys.argv = arguments
            _run_script(os.path.join(os.getcwd(), script))
        case [] | ["-m"]:
            _refuse("no program is named")
        case _:
            _refuse(f"the script {arguments[0]!r} does not exist")


def _run_script(path: str) -> None:
    """A file of source or bytecode, or a folder or an archive with a `__main__.py`."""
    holds_modules = pkgutil.get_importer(path) is not None
    if not sys.flags.safe_path:
        del sys.path[0]
    if holds_modules or not sys.flags.safe_path:
        sys.path.insert(0, path if holds_modules else os.path.dirname(os.path.realpath(path)))
    install()
    names = _new_main()
    if holds_modules:
        _run_as_main("__main__", alter_argv=False)
        return
    with io.open_code(path) as file:
        content = file.read()
    code = pkgutil.read_code(io.BytesIO(content))
    loader = importlib.machinery.SourcelessFileLoader if code else importlib.machinery.SourceFileLoader
    names.update(__file__=path, __cached__=None, __loader__=loader("__main__", path))
    exec(code or compile(content, path, "exec", dont_inherit=True), names)


def _new_main() -> dict[str, Any]:
    """The names of an empty module that is `__main__` from now on."""
    sys.modules["__main__"] = module = types.ModuleType("__main__")
    vars(module).update(__builtins__=builtins, __annotations__={})
    return vars(module)


def _refuse(reason: str) -> NoReturn:
    print(f"{__doc__}\nerror: {reason}", file=sys.stderr)
    raise SystemExit(2)


if __name__ == "__main__":
    main(sys.argv[1:])
