"""`Case`: a checked case file, which can make a simulation or run one."""

from __future__ import annotations

import contextlib
import functools
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parlbm import checks
from parlbm.case import keys, text
from parlbm.case.builtin import builtin_cases
from parlbm.diagnostics.field_names import added_fields, checked_fields, named_columns, observable
from parlbm.errors import InputError, ParlbmWarning, RunError, suggest
from parlbm.expressions import values
from parlbm.expressions.parser import Parsed
from parlbm.features import registry
from parlbm.features.protocol import Settings
from parlbm.imex.numerics import AXES_RULE, SPEED_RULE, Numerics
from parlbm.initial.data import InitialData
from parlbm.lattice import LATTICES
from parlbm.output import files
from parlbm.output.requests import Requests
from parlbm.output.settings import is_record, upgraded
from parlbm.output.settings import read as read_record

if TYPE_CHECKING:  # a case can be read and checked without starting MPI
    from parlbm.output.writer import Output
    from parlbm.parallel.runtime import Comm
    from parlbm.simulation.simulation import Simulation

MOST_SNAPSHOTS, MOST_SPECTRA = 1_000_000, 100_000


def load_case(source: str | os.PathLike[str] | Mapping[str, Any], overrides: keys.Overrides = ()) -> Case:
    """From a TOML file, a built-in name or a dictionary of tables.

    `overrides` is a dictionary such as {"grid.cells": 128}, or a list of strings as given to --set.
    """
    if isinstance(source, Mapping):
        return _with_warning(Case("case", source, overrides))
    path, builtin = Path(source), builtin_cases()
    if not os.path.isfile(path) and (name := str(source).lower().replace("_", "-")) in builtin:
        path = builtin[name]
    elif not os.path.exists(path):
        nearby = [str(file) for file in path.parent.glob("*.toml")] if os.path.isdir(path.parent) else []
        cure = suggest(str(source), [*builtin, *nearby[:100]])
        raise InputError(f"'{source}' is neither a case file nor a built-in case. {cure}")
    tables, legacy = text.read_tables(path)
    overrides = overrides if isinstance(overrides, Mapping) else list(overrides)
    if "initial" not in tables and _is_written_by_a_script(path, overrides):
        raise InputError(
            f"'{path}' records a run that a script made, and cannot hold that script's initial flow or force. Run "
            "the script again, or copy the file and add [initial], and [forcing] if there was a force."
        )
    if is_record(path) and isinstance(tables.get("scheme"), dict):
        tables["scheme"].setdefault("alpha", SPEED_RULE)  # what a record without one ran with
    if is_record(path):
        tables = upgraded(tables, read_record(path))
    is_in_run = path.name == files.CASE and (path.parent / files.SNAPSHOTS).is_dir()  # which belongs to its run
    case = Case(path.stem, tables, overrides, path.parent, "." if is_in_run else None)
    if legacy and not str(case.settings).isascii():
        message = (
            f"'{path}' is not UTF-8, so its accents were read as Windows-1252. If that is wrong, save it as UTF-8."
        )
        warnings.warn(message, ParlbmWarning, stacklevel=2)
    if is_record(path):  # its numbers are resolved, so it no longer shows which parameters made them
        case.unused = []
    return _with_warning(case)


def _with_warning(case: Case) -> Case:
    if case.unused:
        names = ", ".join(f"parameters.{name}" for name in case.unused)
        message = (
            f"Nothing uses {names:.300}: a parameter sets nothing by itself. Use it in an expression, as in "
            f'model.viscosity = "1/{case.unused[0]}", or remove it.'
        )
        warnings.warn(message, ParlbmWarning, stacklevel=3)
    return case


@contextlib.contextmanager
def after_writing() -> Iterator[None]:
    """Exit status 2 promises that no file has changed, so bad input that shows only now ends as a failed run."""
    try:
        yield
    except InputError as error:
        error.status = RunError.status
        raise


def _is_written_by_a_script(path: Path, overrides: keys.Overrides) -> bool:
    """For a file with no initial flow, which the case.toml of a case always has."""
    mended = any(key.strip().lower().startswith("initial.") for key in overrides)
    return not mended and is_record(path)


def _by_name(arguments: Mapping[type[Settings], Sequence[Any]]) -> dict[str, Any]:
    """As `Simulation` takes them."""
    pairs = (zip(registry.argument_names(feature), own, strict=True) for feature, own in arguments.items())
    return {name: value for each in pairs for name, value in each}


class Case:
    """A checked case file, made by `load_case`. `settings` holds its tables with every default resolved, as case.toml
    will. Only a tableau that depends on the flow at the start is still "auto"."""

    def __init__(
        self,
        name: str,
        raw: Mapping[str, Any],
        overrides: keys.Overrides,
        folder: Path = Path(),
        default_directory: str | None = None,
    ) -> None:
        self.name = name
        self._tables = tables = keys.checked_tables(raw)
        if default_directory:
            tables["output"].setdefault("directory", default_directory)
        from_file = set(tables["parameters"])
        overrides = overrides if isinstance(overrides, Mapping) else list(overrides)
        overridden = keys.override(tables, overrides)
        for table, key in (("scheme", "alpha"), ("time", "step"), ("time", "cfl"), ("time", "max_step")):
            if str(tables[table].get(key)).strip().lower() in ("auto", "automatic"):
                del tables[table][key]
        is_new_space = "scheme.space" in overridden and "staggered" not in str(tables["scheme"].get("space")).lower()
        if is_new_space and "scheme.alpha" not in overridden and tables["scheme"].get("alpha") == AXES_RULE:
            del tables["scheme"]["alpha"]  # so that a record can be run with any scheme
        for table, key in (("initial", "file"), ("output", "directory")):
            if key in tables[table]:
                base = Path() if f"{table}.{key}" in overridden else folder
                tables[table][key] = str(values.path(f"{table}.{key}", tables[table][key], base))
        keys.check_rivals(tables)
        self._require({"grid.cells": "128", "time.end": "6.0"})

        read = values.Values(tables, folder, overridden)
        keys.check_powers(raw, overrides, tables)
        self.model = read.model(*keys.known_keys()["model"])
        self._read_problem(read)
        self._read_flow(read)
        self._read_numerics(read)
        self._read_schedule(read)
        used = set(read.used)
        self._parameters = {name: read.constant(name) for name in tables["parameters"]}
        self.unused = [name for name in self._parameters if name not in used and not read.is_setting(name)]
        """The parameters that have no effect. They are left out of the settings."""
        keeps_epsilon = "epsilon" in (*read.used, *self._parameters) or "populations" in self._output["fields"]
        self._stepped = self.model if keeps_epsilon else self._problem.model
        read.check_shadows()
        for added in sorted(self._parameters.keys() - from_file - read.used):
            raise InputError(
                f"parameters.{added} is set, but no expression uses it. {suggest(added, from_file or ['none'])}"
            )

    def _require(self, required: Mapping[str, str]) -> None:
        tables = self._tables
        for dotted, example in required.items():
            table, _, key = dotted.partition(".")
            if key not in tables[table]:
                raise InputError(f"{dotted} is missing. Under [{table}], add for example: {key} = {example}")

    def _read_problem(self, read: values.Values) -> None:
        self._arguments = {feature: feature.read(self._tables[feature.table], read) for feature in registry.FEATURES}
        self._problem = registry.checked_problem(read.grid(), self.model, _by_name(self._arguments))
        self.grid, self._added = self._problem.grid, added_fields(self._problem)
        self._columns = named_columns(read.each("diagnostics", self._tables["diagnostics"], self._observer(read)))

    def _observer(self, read: values.Values) -> Callable[[str, Any], Parsed]:
        return functools.partial(read.timed, fields=observable(read.dimensions, self._problem.initial))

    def _read_numerics(self, read: values.Values) -> None:
        scheme, solver = self._tables["scheme"], self._tables["solver"]
        self._method: dict[str, Any] = {key: scheme[key] for key in ("space", "time", "viscosity") if key in scheme}
        if isinstance(tableau := scheme.get("time"), Mapping):
            self._method["time"] = {
                key.lower(): read.number(f"scheme.time.{key}", rows) for key, rows in tableau.items()
            }
        rule = str(scheme.get("alpha")).strip().lower()
        self._method |= {"alpha": rule} if rule in (AXES_RULE, SPEED_RULE) else read.numbers("scheme", "alpha")
        self._method |= read.numbers("scheme", "dissipation", "dealias")
        self._method |= read.numbers("time", "step", "cfl", "max_step", "steady", "steady_change")
        self._method |= read.numbers("solver", "rtol") | ({"solver": solver["method"]} if "method" in solver else {})
        self.numerics = Numerics.checked(self._problem.traits, **self._method)
        """For parlbm's own studies. Not part of the public interface."""
        self.grid = self.grid.for_scheme(self.numerics.scheme.difference)

    def _read_flow(self, read: values.Values) -> None:
        tables, lattice = self._tables, LATTICES[self.grid.dimensions]
        initial, space, velocity = tables["initial"], read.space, list(lattice.velocity)
        read.check_components("initial", [*velocity, *lattice.curl])
        read.check_components("exact", velocity)
        is_driven = any(tables[table] for table in registry.by_table())
        if is_driven and not {*velocity, *lattice.curl, "file", "random"} & initial.keys():
            initial.update(dict.fromkeys(velocity, "0"))
        initial["project"] = values.flag("initial.project", initial.get("project", True))
        if values.flag("initial.prepared", initial.pop("prepared", False)):  # false is not recorded
            initial["prepared"] = True

        def vector(table: str, names: list[str], variables: str, hint: str = "") -> list[Parsed]:
            self._require({f"{table}.{name}": f'"0"{hint}' for name in names})
            return [read.parsed(f"{table}.{name}", tables[table][name], variables) for name in names]

        self._initial: dict[str, Any] = {key: initial[key] for key in ("file", "project", "prepared") if key in initial}
        if "theta" in initial:
            self._initial["theta"] = read.parsed("initial.theta", initial["theta"], space)
        if lattice.curl.keys() & initial.keys():
            vorticity = vector("initial", list(lattice.curl), space)
            self._initial["vorticity"] = vorticity if len(vorticity) > 1 else vorticity[0]
        elif not {"file", "random"} & initial.keys():
            self._initial["velocity"] = vector("initial", velocity, space, " (or give the vorticity, or a file)")
        self._initial["random_start"] = read.each("initial.random", initial.get("random"), read.number)
        InitialData(self._problem, **self._initial)
        self._exact = vector("exact", velocity, f"{space}t") if tables["exact"] else None

    def _read_schedule(self, read: values.Values) -> None:
        times = read.numbers("time", "start", "end")
        self.start = checks.non_negative("time.start", times.get("start", 0.0))
        self.end = checks.non_negative("time.end", times["end"])
        if self.end < self.start:
            raise InputError(f"time.end is {self.end:g}, which is before time.start = {self.start:g}.")
        output, numbers = self._tables["output"], read.numbers("output", "every", "checkpoint_minutes")
        self.directory = Path(output.get("directory") or Path("output", self.name).absolute())
        self._output: dict[str, Any] = {
            "fields": list(checked_fields(output.get("fields"), self.grid.dimensions, self._added)),
            "checkpoint_minutes": checks.non_negative(
                "output.checkpoint_minutes", numbers.get("checkpoint_minutes", 10)
            ),
        }
        self._recorded: dict[str, Any] = read.numbers("output", "average_from", "spectra", "slices_every") | {
            "probes": read.each("output.probes", output.get("probes"), read.number),
            "averages": read.each("output.averages", output.get("averages"), self._observer(read)),
            "profiles": read.each("output.profiles", output.get("profiles"), self._observer(read)),
            "profile_axis": output.get("profile_axis"),
            "surfaces": output.get("surfaces"),
        }
        for key in ("slices", "lines"):
            self._recorded[key] = read.each(f"output.{key}", output.get(key), lambda k, x: read.each(k, x, read.number))
        self._requests = Requests.checked(self.grid, **self._recorded, bodies=self._problem.bodies)
        if "every" in numbers:
            self._output["every"] = checks.positive("output.every", numbers["every"])
        for key, most, what in (
            ("spectra", MOST_SPECTRA, "spectra"),
            ("every", MOST_SNAPSHOTS, "snapshots"),
            ("slices_every", MOST_SNAPSHOTS, "slices"),
        ):
            if (interval := (self._recorded | self._output).get(key)) and self.end - self.start > most * interval:
                raise InputError(f"output.{key} = {interval:g} asks for more than the limit of {most} {what}.")

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        tables = self._tables | self.numerics.tables(self.grid, self._stepped, self.start, self.end)
        for own in self._problem.settings:
            tables[own.table] = ({} if own.is_complete else tables[own.table]) | own.entries()
        tables |= {
            "diagnostics": {name: expression.text for name, expression in self._columns.items()},
            "parameters": {name: value for name, value in self._parameters.items() if name not in self.unused},
            "output": {"directory": str(self.directory), **self._output, **self._requests.table()},
        }
        return {name: dict(table) for name, table in tables.items() if table}

    def with_overrides(self, overrides: keys.Overrides) -> Case:
        """A copy with some keys changed."""
        return Case(self.name, self._tables, overrides)

    def simulation(self, comm: Comm | None = None) -> Simulation:
        """The simulation at its start, with no output attached. Collective."""
        return self._simulation(comm, _by_name(self._arguments) | self._initial)

    def _resumed(self, comm: Comm, checkpoint: Path) -> Simulation:
        """The checkpoint replaces the initial data and the features' files, which may be long gone."""
        from parlbm.output.checkpoint import check_masks
        from parlbm.parallel.failure import on_root

        def stored() -> dict[str, Any]:
            check_masks(checkpoint)
            return _by_name({kind: kind.from_checkpoint(checkpoint, *own) for kind, own in self._arguments.items()})

        return self._simulation(comm, on_root(comm, f"read '{checkpoint}'", stored, InputError) | {"project": False})

    def _simulation(self, comm: Comm | None, arguments: Mapping[str, Any]) -> Simulation:
        from parlbm.simulation.simulation import Simulation

        measured: dict[str, Any] = {"exact": self._exact, "diagnostics": self._columns}
        made = Simulation(self.grid, self.model, **arguments, **measured, **self._method, start=self.start, comm=comm)
        made.keep_defaults(epsilon=self._stepped.epsilon)
        return made

    def run(
        self,
        output: str | os.PathLike[str] | None = None,
        *,
        resume: bool = False,
        overwrite: bool = False,
        walltime: float | str | None = None,
        signals: bool = False,
        on_start: Callable[[Simulation, Output], object] | None = None,
        comm: Comm | None = None,
    ) -> bool:
        """What `parlbm run` does. Collective. Returns True at the end time, and False after a requested stop.

        `on_start` is called before the first step, and can add callbacks.
        """
        from parlbm.parallel.failure import on_root  # loads MPI, which must come before h5py
        from parlbm.parallel.runtime import MPI, check_launcher

        check_launcher()
        from parlbm.output.writer import Output

        directory = self.directory if output is None else Path(output).absolute()
        comm = MPI.COMM_WORLD if comm is None else comm
        continues = on_root(
            comm,
            f"use the output directory '{directory}'",
            lambda: self._continues(directory, resume, overwrite),
            InputError,
        )
        with (
            self._resumed(comm, directory / files.CHECKPOINT) if continues else self.simulation(comm) as simulation,
            Output(
                simulation, directory, **self._output, **self._recorded, resume=resume, overwrite=overwrite,
                walltime=walltime, signals=signals, settings=self.settings,
            ) as writer,
            after_writing(),
        ):  # fmt: skip
            if continues and not writer.resumed:
                raise InputError(f"The checkpoint in '{directory}' was removed while this job started. Start it again.")
            if on_start:
                on_start(simulation, writer)
            return simulation.run(self.end)

    def _continues(self, directory: Path, resume: bool, overwrite: bool) -> bool:
        """Whether there is a checkpoint to resume from. Refuses a directory in use before any work is done."""
        from parlbm.output.directory import check_free

        check_free(directory, resume, overwrite)
        if resume and (directory / files.CHECKPOINT).exists():
            return True
        seed = self._tables["initial"].get("file")
        if seed and Path(seed).resolve() in [file.resolve() for file in files.run_files(directory)]:
            raise InputError(
                f"initial.file '{seed}' would be removed with the run it belongs to. Choose another --output."
            )
        return False
