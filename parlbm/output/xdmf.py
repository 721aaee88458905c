"""fields.xdmf: the snapshots as one time series for ParaView and VisIt."""

from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from parlbm.grid.box import Grid
from parlbm.output import files


def _item(parent: Element, dimensions: str, text: str, storage: str = "XML", kind: str = "Float") -> None:
    SubElement(parent, "DataItem", Dimensions=dimensions, NumberType=kind, Precision="8", Format=storage).text = text


def entry(grid: Grid, snapshot: Path, time: float, fields: Iterable[str]) -> str:
    """One snapshot, as a 3D mesh one point thick: ParaView's readers disagree about which plane a 2D mesh lies in."""
    (ny, nx), (hx, hy) = grid.shape, grid.spacing
    shape, source = f"1 {ny} {nx}", f"{files.SNAPSHOTS}/{snapshot.name}"
    mesh = Element("Grid", Name="flow", GridType="Uniform")
    SubElement(mesh, "Time", Value=repr(time))
    SubElement(mesh, "Topology", TopologyType="3DCoRectMesh", Dimensions=shape)
    geometry = SubElement(mesh, "Geometry", GeometryType="ORIGIN_DXDYDZ")
    _item(geometry, "3", "0 0 0")
    _item(geometry, "3", f"{min(hx, hy)!r} {hy!r} {hx!r}")

    def attribute(name: str) -> Element:
        return SubElement(mesh, "Attribute", Name=name, AttributeType="Scalar", Center="Node")

    for field in fields:
        if field != "populations":
            _item(attribute(field), shape, f"{source}:/{field}", "HDF")
            continue
        for i in range(6):
            slab = SubElement(attribute(f"f{i}"), "DataItem", ItemType="HyperSlab", Dimensions=shape)
            _item(slab, "3 3", f"{i} 0 0 1 1 1 {shape}", kind="Int")
            _item(slab, f"6 {ny} {nx}", f"{source}:/{field}", "HDF")
    ElementTree.indent(mesh)
    return ElementTree.tostring(mesh, encoding="unicode") + "\n"


def write(path: Path, entries: Iterable[str]) -> None:
    head = '<?xml version="1.0"?>\n<Xdmf Version="2.0">\n<Domain>\n'
    series = '<Grid Name="parlbm" GridType="Collection" CollectionType="Temporal">\n'
    files.write_text(path, f"{head}{series}{''.join(entries)}</Grid>\n</Domain>\n</Xdmf>\n")
