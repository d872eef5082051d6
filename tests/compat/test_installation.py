"""Programs that import `proposal` themselves."""

import json
import os
import py_compile
import subprocess
import sys
import types

import pytest

import proposal_jax.compat as pp
from proposal_jax.compat.__main__ import main


@pytest.fixture
def restored(monkeypatch):
    """Takes back all that `install` and the runner change."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "argv", list(sys.argv))
    monkeypatch.setenv("PYTHONPATH", os.environ.get("PYTHONPATH", ""))
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])
    yield
    for name in [name for name in sys.modules if name.partition(".")[0] == "proposal"]:
        del sys.modules[name]


def test_every_way_to_import_gives_the_same_objects(restored):
    pp.install()
    path = list(sys.path), os.environ["PYTHONPATH"]
    pp.install()
    import proposal.parametrization.bremsstrahlung
    from proposal.medium import Ice
    from proposal.medium.PDG2001 import Water
    from proposal.particle import Secondaries

    assert proposal is pp and proposal.parametrization.bremsstrahlung is pp.parametrization.bremsstrahlung
    assert (Ice, Water, Secondaries) == (pp.medium.Ice, pp.medium.PDG2001.Water, pp.particle.Secondaries)
    modules = [name for name in pp.__all__ if isinstance(getattr(pp, name), types.ModuleType)]
    assert all(sys.modules[f"proposal.{name}"] is getattr(pp, name) for name in modules)
    assert (sys.path, os.environ["PYTHONPATH"]) == path


def test_another_proposal_that_is_in_use_is_not_replaced(restored):
    sys.modules["proposal"] = other = types.ModuleType("proposal")
    with pytest.raises(ImportError, match="before anything imports proposal"):
        pp.install()
    assert sys.modules["proposal"] is other


@pytest.mark.parametrize("as_module", [False, True])
def test_a_program_sees_what_python_would_show_it(restored, tmp_path, capsys, as_module):
    (tmp_path / f"beside_{as_module}.py").write_text("from proposal.medium import Ice")
    (script := tmp_path / "users_program.py").write_text(
        f"import json, sys, beside_{as_module} as beside\n"
        "print(json.dumps([__name__, sys.argv, beside.Ice().name]))\n"
        "sys.exit(3)"
    )
    if as_module:
        sys.path.append(str(tmp_path))
    with pytest.raises(SystemExit, match="3"):
        main([*(["-m", "users_program"] if as_module else [str(script)]), "--help", "-m"])
    assert json.loads(capsys.readouterr().out) == ["__main__", [str(script), "--help", "-m"], "ice"]


SELF_PORTRAIT = """
import sys
class Tally: pass
names = sorted(name for name in globals() if name.startswith("__"))
print(__file__, names, type(__builtins__), type(__loader__), __package__, __spec__ and __spec__.name, sys.argv)
"""


@pytest.mark.parametrize(
    "program", [["job/__main__.py"], ["./job/../job/__main__.py"], ["job"], ["-m", "job"], ["a.pyc"]]
)
def test_a_program_is_the_main_module_as_under_python(restored, tmp_path, monkeypatch, capsys, program):
    (tmp_path / "job").mkdir()
    (tmp_path / "job/__main__.py").write_text(SELF_PORTRAIT)
    py_compile.compile(tmp_path / "job/__main__.py", tmp_path / "a.pyc")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(sys.modules, "job", raising=False)
    sys.path.insert(0, str(tmp_path))
    main([*program, "argument"])
    assert capsys.readouterr().out == subprocess.check_output([sys.executable, "-S", *program, "argument"], text=True)
    assert sys.modules["__main__"].Tally.__module__ == "__main__"  # for the threads and exit handlers that pickle it


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "no program"),
        (["-m"], "no program"),
        (["absent.py"], "'absent.py' does not"),
        (["-m", "absent"], "'absent'"),
    ],
)
def test_a_missing_program_is_named(restored, capsys, arguments, message):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert message in capsys.readouterr().err


WORKERS = """
import multiprocessing
from proposal.medium import Ice

def origin():
    return Ice.__module__

if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(pool.apply_async(origin).get(100))
"""


@pytest.mark.slow
def test_workers_of_a_script_get_the_layer_too(tmp_path):
    (tmp_path / "workers.py").write_text(WORKERS)
    command = [sys.executable, "-m", "proposal_jax.compat", tmp_path / "workers.py"]
    assert subprocess.check_output(command, text=True, timeout=300).strip() == "proposal_jax.compat.medium"
