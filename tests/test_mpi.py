"""Runs on several ranks of this machine."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

from gwgform import *

PROGRAM = Path(__file__).parent / "mpi_program.py"


def launch(size, case, folder):
    """A size of 0 is a run without MPI."""
    command = [sys.executable, PROGRAM, case, folder]
    command = ["mpiexec", "-n", str(size), *command] if size else [*command, "serial"]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def results(size, case, folder):
    run = launch(size, case, folder)
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")
    return [json.loads((folder / f"{rank}.json").read_text()) for rank in range(size or 1)]


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return results(0, "answers", tmp_path_factory.mktemp("serial"))[0]


@pytest.mark.mpi
@pytest.mark.parametrize("size", [1, 2, 3])
def test_all_ranks_get_the_serial_answers(size, serial, tmp_path):
    for answers in results(size, "answers", tmp_path):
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
def test_the_matrix_is_shared_and_options_reach_petsc(tmp_path):
    first, second = results(2, "shares", tmp_path)
    assert first["entries"] == pytest.approx(second["entries"], rel=0.1)
    whole = results(0, "shares", tmp_path)[0]
    assert first["total"] + second["total"] == pytest.approx(whole["total"], rel=1e-12)
    assert np.ptp(first["sizes"]) < 1e-8
    two_level, _, jacobi = first["iterations"]
    assert two_level < 50 and jacobi > 300


@pytest.mark.mpi
def test_every_rank_gets_the_librarys_errors(tmp_path):
    for free, not_finite, stopped in results(3, "errors", tmp_path):
        assert "free to move" in free and "NaN or infinite" in not_finite
        assert "did not converge" in stopped


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("case", "message"), [("crash", "only on rank one"), ("leave", "Rank 1 has ended")]
)
def test_a_failure_on_one_rank_ends_all(case, message, tmp_path):
    run = launch(2, case, tmp_path)
    assert run.returncode != 0 and message in run.stderr


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    with pytest.raises(GwgError, match=r"gwgform\[mpi\]"):
        use_mpi()
