"""Opening an HDF5 file to read it."""

from pathlib import Path

import h5py


def open_hdf5(path: Path) -> h5py.File:
    """Without a lock, which NFS and Lustre may not grant. parlbm never changes a file that has its final name."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking flag" not in str(error):
            raise
    return h5py.File(path, "r")  # this process has it open already, and HDF5 insists on the same setting
