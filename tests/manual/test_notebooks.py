"""Every notebook runs at a small size, draws its figures and arrives at what its text says."""

from pathlib import Path

import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
SCALE = 0.05

# The number of figures, and conditions on the notebook's variables.
OUTCOMES = {
    "1_first_steps": (2, ["2500 < ranges.mean() < 2700", "abs(arrived.mean() - (ranges > 2000).mean()) < 0.03"]),
    "2_paper_figures": (
        5,
        [
            "muon_table.by_process['ioniz'][0] > 0.99 * muon_table.total[0]",
            "brems[True][0] > 0.99 * brems[False][0] and brems[True][-1] < 0.5 * brems[False][-1]",
            "0.5 < np.median(polar_angle(photons.direction)) / typical < 2",
        ],
    ),
    "3_underground_muons": (
        2,
        [
            "(np.diff(intensity) < 0).all()",
            "abs(len(daughters) / len(taus) - 0.175) < 0.03",
            "(end_point > decay_point).all()",
        ],
    ),
    "4_detector_event": (
        2,
        ["hit.mean() > 0.9", "((lost > 0) & (lost <= at_entry)).all()", "len(secondaries) > COUNT"],
    ),
    "5_sensitivity": (
        2,
        ["((0.01 < band) & (band < 0.2)).all()", "error < 0.08", "abs(fitted - TRUTH) < 4 * error"],
    ),
    "6_shower": (
        1,
        ["0.8 < shower.charged.mean(0).sum() / greisen.sum() < 0.95", "abs(shower.balance.residual).max() < 1e-6"],
    ),
    "7_photonuclear_uncertainty": (
        3,
        [
            "0.1 < abs(departure) < 0.3",
            "(abs(shift - scaled) < 4 * np.hypot(shift_error, scaled_error)).all()",
            "shift[1] / departure < -0.05",
        ],
    ),
    "9_shielded_crystal": (
        1,
        [
            "0.1 < shares['single escape']['bare'] / shares['full energy']['bare'] < 0.25",
            "shares['double escape']['bare'] > 3 * np.median(spectra['bare'].counts) / COUNT",
            "all(shares[name]['in lead'] > 3 * shares[name]['bare'] for name in ('annihilation', 'lead Kα'))",
        ],
    ),
    "10_posterior": (
        1,
        ["rank < 0.99", "(draws.std(0) < 0.1).all()", "(model.misfit < 0.5 * errors * (4e5 / COUNT) ** 0.5).all()"],
    ),
    "8_cavity": (
        2,
        [
            "truth[lightest] == 0",
            "np.linalg.norm(found - CAVITY) < 15 * M",
            "((missing > 0) != (truth == 0)).sum() < 20",
        ],
    ),
    "11_container": (
        2,
        ["np.linalg.norm(found - LEAD) < 10", "0.4 < lead_length < 1.2", "others.max() < block.min()"],
    ),
}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_is_valid_and_has_no_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    assert path.stem in OUTCOMES


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs(path, tmp_path, monkeypatch):
    monkeypatch.setenv("PROPOSAL_JAX_NOTEBOOK_SCALE", str(SCALE))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    figures, conditions = OUTCOMES[path.stem]
    notebook = nbformat.read(path, as_version=4)
    notebook.cells += [nbformat.v4.new_code_cell(f"assert {condition}") for condition in conditions]

    client = NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}})
    # With no folder to find kernels in, Jupyter takes the running interpreter.
    client.create_kernel_manager().kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
    try:
        client.execute()
    finally:
        nbformat.write(notebook, tmp_path / path.name)  # To look at, with its outputs.

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == figures
