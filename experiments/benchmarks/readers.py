"""How the time and the memory of `load_channels` grow with ten times the slots."""

import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import savemat

from swipt_gym import load_channels


def write_hdf5(path: Path, csi: Any) -> None:
    with h5py.File(path, "w") as file:
        file["csi"] = csi


def write_cells(path: Path, csi: Any) -> None:
    """A cell for each slot, as MATLAB's version 7.3 stores it."""
    with h5py.File(path, "w", userblock_size=512) as file:
        cells = [file.create_dataset(f"#refs#/{t}", data=slot.T) for t, slot in enumerate(csi)]
        for cell in cells:
            cell.attrs["MATLAB_class"] = np.bytes_("double")
        file["csi"] = np.array([[cell.ref for cell in cells]], h5py.ref_dtype)
        file["csi"].attrs["MATLAB_class"] = np.bytes_("cell")
    with path.open("r+b") as start:
        start.write(b"MATLAB 7.3 MAT-file")


def read_cells_with_h5py(path: Path) -> Any:
    with h5py.File(path, "r") as file:
        return np.stack([file[link][()].T for link in file["csi"][0]])


def write_rows(path: Path, csi: Any) -> None:
    rows = np.vstack([np.indices(csi.shape).reshape(3, -1), csi.real.ravel(), csi.imag.ravel()])
    np.savetxt(path, rows.T, "%g", ",", header="slot,receiver,subcarrier,real,imag")


FORMS: dict[str, tuple[int, Any]] = {
    ".npy": (2000, np.save),
    ".npz": (2000, np.savez),
    ".mat": (2000, lambda path, csi: savemat(path, {"csi": csi})),
    ".h5": (2000, write_hdf5),
    "_cells.mat": (200, write_cells),
    ".csv": (20, write_rows),
}


def cost(path: Path, read: Any = load_channels) -> Any:
    times = []
    for _ in range(3):
        start = time.process_time()
        read(path)
        times.append(time.process_time() - start)
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(times), peak])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for suffix, (slots, write) in FORMS.items():
            path, costs = Path(folder, f"csi{suffix}"), []
            for count in (slots, 10 * slots):
                write(path, np.random.default_rng(0).normal(size=(count, 8, 64)).view(complex))
                costs.append(cost(path))
            print("{}: {:.1f}× the time, {:.1f}× the memory".format(suffix, *costs[1] / costs[0]))
        cells = Path(folder, "csi_cells.mat")
        ratio = cost(cells)[0] / cost(cells, read_cells_with_h5py)[0]
        print(f"2,000 cells of version 7.3: {ratio:.1f}× the time of h5py alone")


if __name__ == "__main__":
    main()
