"""fields.xdmf: the snapshots as one time series for ParaView and VisIt."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from parlbm.grid.box import Grid
from parlbm.lattice import LATTICES
from parlbm.output import encoding, files

_HEAD = (
    '<?xml version="1.0"?>\n<Xdmf Version="2.0">\n<Domain>\n'
    '<Grid Name="parlbm" GridType="Collection" CollectionType="Temporal">\n'
)
_TAIL = "</Grid>\n</Domain>\n</Xdmf>\n"


def _words(numbers: Iterable[float]) -> str:
    return " ".join(map(repr, numbers))


def _item(parent: Element, dimensions: str, text: str, storage: str = "XML", kind: str = "Float") -> None:
    SubElement(parent, "DataItem", Dimensions=dimensions, NumberType=kind, Precision="8", Format=storage).text = text


def entry(grid: Grid, snapshot: Path, time: float, fields: Sequence[str]) -> str:
    """One snapshot. A plane is a 3D mesh one point thick: ParaView's readers disagree about where a 2D mesh lies."""
    lattice, source = LATTICES[grid.dimensions], f"{files.SNAPSHOTS}/{snapshot.name}"
    shape = _words((*grid.cells, 1)[2::-1])
    mesh = Element("Grid", Name="flow", GridType="Uniform")
    SubElement(mesh, "Time", Value=repr(time))
    if grid.is_stretched:
        SubElement(mesh, "Topology", TopologyType="3DRectMesh", Dimensions=shape)
        geometry = SubElement(mesh, "Geometry", GeometryType="VXVYVZ")
        for axis, cells in zip("xyz", grid.cells, strict=False):
            _item(geometry, str(cells), f"{source}:/{axis}", "HDF")
        if grid.dimensions == 2:
            _item(geometry, "1", "0.0")
    else:
        SubElement(mesh, "Topology", TopologyType="3DCoRectMesh", Dimensions=shape)
        geometry = SubElement(mesh, "Geometry", GeometryType="ORIGIN_DXDYDZ")
        _item(geometry, "3", _words((*(float(grid.nodes(axis)[0]) for axis in range(grid.dimensions)), 0.0)[2::-1]))
        _item(geometry, "3", _words((*grid.spacing, min(grid.spacing))[2::-1]))

    def attribute(name: str, kind: str = "Scalar") -> Element:
        return SubElement(mesh, "Attribute", Name=name, AttributeType=kind, Center="Node")

    for field in fields:
        if field != "populations":
            _item(attribute(field), shape, f"{source}:/{field}", "HDF")
            continue
        count, rank = len(lattice.velocities), grid.dimensions + 1
        for i in range(count):
            slab = SubElement(attribute(f"f{i}"), "DataItem", ItemType="HyperSlab", Dimensions=shape)
            _item(slab, f"3 {rank}", _words([i, *[0] * (rank - 1), *[1] * rank, 1, *grid.shape]), kind="Int")
            _item(slab, _words([count, *grid.shape]), f"{source}:/{field}", "HDF")
    if grid.dimensions == 3 and set(lattice.velocity) <= set(fields):
        join = {"ItemType": "Function", "Function": "JOIN($0, $1, $2)", "Dimensions": f"{shape} 3"}
        joined = SubElement(attribute("velocity", "Vector"), "DataItem", join)
        for component in lattice.velocity:
            _item(joined, shape, f"{source}:/{component}", "HDF")
    ElementTree.indent(mesh)
    return ElementTree.tostring(mesh, encoding="unicode") + "\n"


class Series:
    """The file, which is only ever replaced whole, so that it is valid at any moment.

    Doing that for every snapshot would cost the square of their number. So each earns an allowance of its own size,
    and the file is written when that covers it.
    """

    def __init__(self, path: Path, grid: Grid) -> None:
        self._path, self._grid = path, grid
        self._entries: dict[str, str] = {}
        self._size, self._allowance, self._is_behind = len(_HEAD + _TAIL), 2**20, False

    def add(self, snapshot: Path, time: float, fields: Sequence[str]) -> None:
        self._entries[snapshot.name] = text = entry(self._grid, snapshot, time, sorted(fields))
        self._size, self._allowance = self._size + len(text), self._allowance + snapshot.stat().st_size
        self._is_behind = True

    def update(self, on_credit: bool = False) -> None:
        """Write it if that is affordable. `on_credit`, it is enough that the last time has been paid for."""
        if self._allowance >= (0 if on_credit else self._size):
            self.complete()

    def complete(self) -> None:
        if self._is_behind:
            self.write()

    def write(self) -> None:
        with files.replacing(self._path) as file:
            file.writelines((_HEAD, *self._entries.values(), _TAIL))
        self._allowance, self._is_behind = self._allowance - self._size, False

    def was_edited(self) -> bool:
        """Whether the file on disk has anything but these entries, and those of snapshots that are not listed here."""
        if not self._path.exists():
            return False
        text = encoding.decode(self._path.read_bytes())[0]

        def unless_ours(found: re.Match[str]) -> str:
            source = re.search(rf"{files.SNAPSHOTS}/(\d+\.h5):", found[0])
            return "" if source and _gist(self._entries.get(source[1], found[0])) == _gist(found[0]) else found[0]

        return _gist(re.sub(r'(?s)<Grid Name="flow".*?(</Grid>|\Z)', unless_ours, text)) != _gist(_HEAD + _TAIL)


def _gist(text: str) -> list[str]:
    """Without the layout. Format 1 wrote 0 for 0.0."""
    return re.sub(r"\.0\b", "", text).split()
