import pytest

from proposal_jax.files import read_particles


@pytest.fixture
def read(tmp_path):
    def reader(text, **options):
        (tmp_path / "in.txt").write_text(text, "utf-8")
        return read_particles(tmp_path / "in.txt", **options)

    return reader
