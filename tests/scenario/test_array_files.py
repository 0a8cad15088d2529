"""NumPy, MATLAB and Matrix Market files."""

import io
import pickle
import zipfile

import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite, savemat

from hetsync.scenario import Scenario
from protocols.errors import BadInput

A = np.array([[0, 2, 0, 1], [2, 0, 1, 0], [0, 1, 0, 0], [1, 0, 0, 0.0]])
S = np.arange(36.0).reshape(4, 3, 3)
XI = np.arange(12.0).reshape(4, 3)
B = [0, 0, 1]


def cells(parts):
    array = np.empty(len(parts), object)
    array[:] = list(parts)
    return array


GRAPHS = {
    "dense.npy": lambda file: np.save(file, A),
    "laplacian.npy": lambda file: np.save(file, (np.diag(A.sum(1)) - A).astype(">i2")),
    "edges.npy": lambda file: np.save(file, [[0, 1, 2], [1, 2, 1], [3, 0, 1]]),
    "several.npz": lambda file: np.savez_compressed(file, W=A, note="text", n=4),
    "csc.npz": lambda file: sparse.save_npz(file, sparse.csc_array(A)),
    "coo.npz": lambda file: sparse.save_npz(file, sparse.coo_array(A)),
    "struct.mat": lambda file: savemat(file, {"net": {"W": sparse.csc_array(A), "name": "x"}}),
    "old.mat": lambda file: savemat(file, {"W": A}, format="4"),
    "sparse.mtx": lambda file: mmwrite(file, sparse.coo_array(A)),
    "dense.mtx": lambda file: mmwrite(file, A),
}
STACKS = {
    "first.npy": lambda file: np.save(file, S),
    "last.mat": lambda file: savemat(file, {"As": np.moveaxis(S, 0, 2)}, do_compression=True),
    "cells.mat": lambda file: savemat(file, {"As": cells(S)}),
    "structs.mat": lambda file: savemat(file, {"a": np.array([(s,) for s in S], [("S", object)])}),
    "stacked.csv": lambda file: np.savetxt(file, S.reshape(12, 3), delimiter=","),
    "flat.txt": lambda file: np.savetxt(file, S.reshape(4, 9)),
    "beside.tsv": lambda file: np.savetxt(file, np.hstack(S), delimiter="\t"),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_graphs(tmp_path, name):
    GRAPHS[name](tmp_path / name)
    assert (Scenario(tmp_path / name, 1, 1).adjacency.toarray() == A).all()


@pytest.mark.parametrize("name", STACKS)
def test_dynamics_in_every_arrangement(tmp_path, name):
    STACKS[name](tmp_path / name)
    assert (Scenario(A, tmp_path / name, B).S == S).all()


def test_one_workspace_holds_everything_under_the_usual_names(tmp_path):
    file = tmp_path / "all.mat"
    savemat(file, {"A": A, "S": np.moveaxis(S, 0, 2), "B": B, "xi0": XI.T, "P": np.eye(3)})
    scenario = Scenario(file, file, file, file, design={"P": {"file": file}})
    assert (scenario.adjacency.toarray() == A).all()
    assert (scenario.S == S).all()
    assert (scenario.xi == XI).all()
    assert scenario.B.tolist() == [[0], [0], [1]]
    assert (np.eye(3) == scenario.design.P).all()


def test_two_fitting_variables_ask_for_one(tmp_path):
    np.savez(tmp_path / "two.npz", before=A, after=2 * A)
    with pytest.raises(BadInput, match=r"(?s)before \(4×4\) and after.*graph\.variable"):
        Scenario(tmp_path / "two.npz", 1, 1)
    scenario = Scenario({"file": tmp_path / "two.npz", "variable": "after"}, 1, 1)
    assert scenario.adjacency.sum() == 16


def test_a_cube_asks_for_its_axis(tmp_path):
    file, ring = tmp_path / "cube.mat", {"kind": "ring", "n": 3}
    savemat(file, {"S": np.moveaxis(S[:3], 0, 2)})
    with pytest.raises(BadInput, match=r"agents\.S\.axis"):
        Scenario(ring, file, B)
    assert (S[:3] == Scenario(ring, {"file": file, "axis": 2}, B).S).all()
    savemat(file, {"S": cells(S[:3])})
    assert (S[:3] == Scenario(ring, file, B).S).all()


def header_only(file, shape):
    with file.open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(stream, header)


def zip_bomb(file):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.npy", bytes(70 << 20))


def cut_short(file):
    stream = io.BytesIO()
    savemat(stream, {"A": A})
    file.write_bytes(stream.getvalue()[:-20])


def falsely_complex(file):
    """SciPy's reader takes the second variable for the imaginary part, and crashes."""
    savemat(file, {"A": A, "B": A})
    data = bytearray(file.read_bytes())
    data[128 + 17] |= 0x08
    file.write_bytes(data)


def nested(file):
    value = A
    for _ in range(40):
        value = {"inner": value}
    savemat(file, value)


def stray_index(file):
    np.savez(file, format="csr", shape=(2, 2), data=[1, 1], indices=[1, 10**6], indptr=[0, 1, 2])


MTX = "%%MatrixMarket matrix coordinate real symmetric\n"
BROKEN = {
    "pickle.npy": (lambda file: np.save(file, cells(S)), "could run code"),
    "pickle.npz": (lambda file: np.savez(file, a=cells(S)), "could run code"),
    "complex.npy": (lambda file: np.save(file, A * 1j), "real numbers"),
    "vast.npy": (lambda file: header_only(file, (10**6, 10**6)), "the limit is"),
    "hollow.npy": (lambda file: header_only(file, (10**4, 10**4)), "too short"),
    "bomb.npz": (zip_bomb, "when unpacked"),
    "bomb.xlsx": (zip_bomb, "when unpacked"),
    "stray.npz": (stray_index, "cannot be read as a SciPy sparse matrix"),
    "hdf5.mat": (lambda file: file.write_bytes(b"MATLAB 7.3 MAT-file" + bytes(600)), "'-v7'"),
    "short.mat": (cut_short, "cut short"),
    "flags.mat": (falsely_complex, "damaged"),
    "deep.mat": (nested, "nested too deeply"),
    "text.mat": (lambda file: file.write_text("0 1\n1 0\n" * 50), "a MATLAB file"),
    "text.xlsx": (lambda file: file.write_text("0 1"), "a workbook"),
    "comma.mtx": (lambda file: file.write_text(MTX + "2 2 1\n2 1 1,5"), "decimal points"),
    "vast.mtx": (lambda file: file.write_text(MTX + "9 9 99999999999\n2 1 1"), "too short"),
    "graph.pkl": (lambda file: file.write_bytes(pickle.dumps(A)), "are not read"),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_damaged_or_dangerous_file_is_refused(tmp_path, name):
    write, message = BROKEN[name]
    write(tmp_path / name)
    with pytest.raises(BadInput, match=message) as refusal:
        Scenario(tmp_path / name, 1, 1)
    assert name in str(refusal.value)


def test_a_wrong_stack_names_the_shapes(tmp_path):
    np.save(tmp_path / "S.npy", S[:3])
    with pytest.raises(BadInput, match=r"agents\.S must be 4×3×3.* but S\.npy is 3×3×3"):
        Scenario(A, tmp_path / "S.npy", B)
