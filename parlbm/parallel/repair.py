"""Recognising a venv in which pip has hidden the NumPy that the MPI stack was built for."""

import re
import shlex
import sys
import traceback
from pathlib import Path

from parlbm.errors import InputError, ParlbmError, cause


def explained(error: Exception) -> Exception:
    """`error` itself, unless it is a failed import in such a venv. Then, an error that gives the repairing command."""
    importing = isinstance(error, ImportError) or any(
        frame.f_code.co_name == "<module>" for frame, _ in traceback.walk_tb(error.__traceback__)
    )
    if not importing or isinstance(error, ParlbmError | ModuleNotFoundError):
        return error
    from importlib import metadata  # slow to import

    def in_venv(package: metadata.Distribution) -> bool:
        return sys.prefix != sys.base_prefix and Path(str(package.locate_file(""))).is_relative_to(sys.prefix)

    copies = list(metadata.distributions(name="numpy"))
    stack = next((copy for copy in copies if not in_venv(copy)), None)
    if stack is None or stack.version == copies[0].version:
        return error
    # Naming the packages that depend on NumPy lets pip take back those that need the newer one.
    users = {
        package.metadata["Name"]
        for package in filter(in_venv, metadata.distributions())
        if any(re.match(r"numpy(?![\w-])(?!.*\bextra\b)", needed) for needed in package.requires or ())
    }
    command = [sys.executable, "-m", "pip", "install", f"numpy=={stack.version}", *sorted(users - {"parlbm"})]
    return InputError(
        f"A library cannot be loaded ({cause(error):.160}). This venv has NumPy {copies[0].version}, which hides the "
        f"NumPy {stack.version} that petsc4py and h5py were built for. Repair it with\n    {shlex.join(command)}"
    )
