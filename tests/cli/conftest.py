import shlex
import shutil

import pytest

from proposal_jax.cli import main
from tests.reference import DATA


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder with rock.json and detector.json, and gives exit code, output and errors."""
    for name in ("rock.json", "detector.json"):
        shutil.copy(DATA / "configs" / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())
