"""Runs on several ranks of this machine."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

import gwgform
from gwgform import *

PROGRAM = Path(__file__).parents[1] / "mpi_program.py"
in_both_modes = pytest.mark.parametrize("mode", ["whole", "split"])


def launch(size, case, folder, mode="whole"):
    """A size of 0 is a run without MPI."""
    command = [sys.executable, PROGRAM, case, folder]
    command = ["mpiexec", "-n", str(size), *command, mode] if size else [*command, "serial"]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def results(size, case, folder, mode="whole"):
    run = launch(size, case, folder, mode)
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")
    return [json.loads((folder / f"{rank}.json").read_text()) for rank in range(size or 1)]


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return results(0, "answers", tmp_path_factory.mktemp("serial"))[0]


@pytest.mark.mpi
@pytest.mark.parametrize("size", [1, 2, 3])
@in_both_modes
def test_all_ranks_get_the_serial_answers(size, mode, serial, tmp_path):
    for answers in results(size, "answers", tmp_path, mode):
        assert answers == pytest.approx(serial, rel=1e-7, abs=0)
    for name, cells, measure, field in [
        ("bar", 52, ("Area", 2), "stress"),
        ("cells30", 30, ("Volume", 1), "u"),
        ("cells2", 2, ("Area", 1), "u"),
    ] * (size > 1):
        reader, sizes = vtkXMLPUnstructuredGridReader(), vtkCellSizeFilter()
        reader.SetFileName(str(tmp_path / f"{name}.pvtu"))
        sizes.SetInputConnection(reader.GetOutputPort())
        sizes.Update()
        grid = sizes.GetOutput()
        assert (reader.GetNumberOfPieces(), grid.GetNumberOfCells()) == (size, cells)
        assert vtk_to_numpy(grid.GetCellData().GetArray(measure[0])).sum() == pytest.approx(
            measure[1]
        )
        assert grid.GetPointData().GetArray(field).GetNumberOfTuples() == grid.GetNumberOfPoints()


@pytest.mark.mpi
@in_both_modes
def test_the_matrix_is_shared_and_options_reach_petsc(mode, tmp_path):
    first, second = results(2, "shares", tmp_path, mode)
    assert first["entries"] == pytest.approx(second["entries"], rel=0.1)
    whole = results(0, "shares", tmp_path)[0]
    assert first["total"] + second["total"] == pytest.approx(whole["total"], rel=1e-12)
    assert np.ptp(first["sizes"]) < 1e-8
    two_level, _, jacobi = first["iterations"]
    assert two_level < 50 and jacobi > 300


@pytest.mark.mpi
def test_our_options_do_not_stay_in_petscs_database(tmp_path):
    for found in results(2, "options_database", tmp_path):
        before, after = found["databases"]
        assert after == before and after["users_own"] == "7"
        assert "PETSc refused" in found["refusal"]
        assert len(found["warnings"]) == 1 and "['ksp_max_itt']" in found["warnings"][0]
        with_diagonal, with_factors = found["iterations"]
        assert with_factors < with_diagonal / 2


@pytest.mark.mpi
@in_both_modes
def test_every_rank_gets_the_librarys_errors(mode, tmp_path):
    for free, not_finite, stopped, loose in results(3, "errors", tmp_path, mode):
        assert "free to move" in free and "NaN or infinite" in not_finite
        assert "did not converge" in stopped and "almost free" in loose


@pytest.mark.mpi
def test_ranks_with_the_whole_mesh_assemble_the_whole_matrix(tmp_path):
    assert results(2, "matrix", tmp_path) == pytest.approx(2 * results(0, "matrix", tmp_path))


@pytest.mark.mpi
@in_both_modes
def test_pressures_and_constraints(mode, tmp_path):
    (expected,) = results(0, "pressures", tmp_path)
    for found in results(2, "pressures", tmp_path, mode):
        assert found["values"] == pytest.approx(expected["values"], rel=1e-6)
        assert max(found["iterations"]) < 150, found


@pytest.mark.mpi
@in_both_modes
def test_a_degree_for_each_cell(mode, tmp_path):
    ((expected, _),) = results(0, "degrees", tmp_path)
    for found, refusal in results(3, "degrees", tmp_path, mode):
        assert found == pytest.approx(expected, rel=1e-7)
        assert "array of degrees has length" in refusal


@pytest.mark.mpi
def test_eigenvalues(tmp_path):
    expected = results(0, "eigenvalues", tmp_path)[0]
    assert results(2, "eigenvalues", tmp_path) == [pytest.approx(expected)] * 2


@pytest.mark.mpi
def test_a_split_mesh_is_held_in_parts(tmp_path):
    parts = results(3, "held", tmp_path, "split")
    assert sum(part["own"] for part in parts) == 6 * 12**3
    assert [part["has_whole"] for part in parts] == [True, False, False]
    for part in parts:
        assert part["cells"] < 1.2 * part["own"] and part["points"] < 13**3 / 2
        assert part["area"] == pytest.approx(0.5)


@pytest.mark.mpi
def test_what_a_split_mesh_cannot_do_is_refused_on_every_rank(tmp_path):
    causes = ["whole mesh", "whole mesh", "same points", "marker", "not found", "outside"]
    for *messages, integral in results(3, "refusals", tmp_path, "split"):
        for cause, message in zip(
            [*causes, "on 8 facets", "neighbour", "Periodic"], messages, strict=True
        ):
            assert cause in message
        assert integral == pytest.approx(0.5)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("case", "message"), [("crash", "only on rank one"), ("leave", "Rank 1 has ended")]
)
@in_both_modes
def test_a_failure_on_one_rank_ends_all(case, message, mode, tmp_path):
    run = launch(2, case, tmp_path, mode)
    assert run.returncode != 0 and message in run.stderr


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    with pytest.raises(GwgError, match=r"gwgform\[mpi\]"):
        use_mpi()


def test_few_files_know_of_ranks():
    sources = Path(gwgform.__file__).parent.rglob("*.py")
    knowing = [p.name for p in sources if re.search(r"(?i)(\b|_)(mpi|rank)", p.read_text())]
    assert len(knowing) <= 6, knowing
