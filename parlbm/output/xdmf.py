"""fields.xdmf: the snapshots as one time series for ParaView and VisIt."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from parlbm.grid.box import Grid
from parlbm.lattice import LATTICES
from parlbm.output import files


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


def write(path: Path, entries: Iterable[str]) -> None:
    head = '<?xml version="1.0"?>\n<Xdmf Version="2.0">\n<Domain>\n'
    series = '<Grid Name="parlbm" GridType="Collection" CollectionType="Temporal">\n'
    files.write_text(path, f"{head}{series}{''.join(entries)}</Grid>\n</Domain>\n</Xdmf>\n")
