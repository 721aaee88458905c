"""Machine code for a loop, by LLVM: whole vectors along x, and one masked vector for the rest of each row.

Numba takes seconds over a fused stencil and may fail to vectorise it. Written as vectors, it compiles in a few
hundredths of a second, so each stage of each tableau can have loops of its own.
"""

import contextlib
import ctypes
import functools
import hashlib
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

from llvmlite import binding, ir

from parlbm.kernels import jit

LOOP, ROW, CELL = range(3)
"""How often a value changes."""
HEAD = 9
"""A loop's one argument is a table: the start and stop of its box along z, y and x; the row with which its rings begin;
and the addresses of its numbers and results. Then come the address of each array's cell 0, and each distinct pair of
strides."""
Function = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_INDEX, _INT = ir.IntType(64), ir.IntType(32)
_REALS = {4: ir.FloatType(), 8: ir.DoubleType()}
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv", "negate": "fneg"}

_BAND = 32
"""Rows are taken in bands through all planes, so that the planes of a stencil stay in the cache."""
_FAR, _NEAR = 2048, 256
"""Bytes to prefetch ahead, from memory and from the last cache. A 3D stencil reads more rows at once than the processor
follows by itself."""
_LOCK = threading.Lock()


class Storage(NamedTuple):
    """What the code needs to know of an array."""

    itemsize: int
    level: int
    """How often it changes."""
    strides: int
    """Which pair it has."""
    ring: int
    """If not 0, it holds only a band of rows, in so many planes that take turns."""


class Blueprint(NamedTuple):
    single: bool
    arrays: tuple[Storage, ...]
    steps: tuple[tuple[int, tuple[Any, ...]], ...]
    """Those of a `Listing` with their numbers, in the order in which to take them."""
    strides: tuple[tuple[int, int], ...] = ()
    """If they are built into the code. All rows of an array then share one register."""


@functools.cache
def _host() -> tuple[Any, Any, str]:
    """The compiler for `jit.processor`, the engine that holds its code, and the processor's features."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = jit.processor()
    target = binding.Target.from_triple(binding.get_process_triple())
    compiler, holder = (target.create_target_machine(name, features, opt=2, jit=True) for _ in range(2))
    return compiler, binding.create_mcjit_compiler(binding.parse_assembly(""), holder), f"{name},{features}"


@functools.cache
def compiled(blueprint: Blueprint) -> int:
    """The address of its code."""
    with _LOCK:
        compiler, engine, processor = _host()
        name = "loop_" + hashlib.sha256(repr((blueprint, processor)).encode()).hexdigest()[:24]

        def build() -> bytes:
            module = _Writer(blueprint, name, 64 if "+avx512f" in processor else 32).module
            module.triple, module.data_layout = compiler.triple, str(compiler.target_data)
            return bytes(compiler.emit_object(binding.parse_assembly(str(module))))

        engine.add_object_file(binding.ObjectFileRef.from_data(jit.cached(name, build)))
        engine.finalize_object()
        return int(engine.get_function_address(name))


class _Writer:
    def __init__(self, blueprint: Blueprint, name: str, vector_bytes: int) -> None:
        self._arrays, self._steps, self._strides = blueprint.arrays, blueprint.steps, blueprint.strides
        self._size = 4 if blueprint.single else 8
        self._lanes = vector_bytes // self._size
        self._vector = ir.VectorType(_REALS[self._size], self._lanes)
        self._zero = ir.Constant(self._vector, None)
        self.module = ir.Module()
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), [_INDEX.as_pointer()]), name)
        function.attributes.add("nounwind")
        self._code, self._table = ir.IRBuilder(function.append_basic_block()), function.args[0]
        self._values: dict[int, Any] = {}
        self._rows: dict[tuple[int, int, int], Any] = {}
        self._levels: dict[int, int] = {}
        self._latest: dict[tuple[Any, ...], Any] = {}
        for n, (operation, *operands) in self._steps:
            if operation in ("number", "read"):
                self._levels[n] = self._arrays[operands[0]].level if operation == "read" else LOOP
            else:
                is_output = operation in ("store", "sum", "peak")
                self._levels[n] = CELL if is_output else max(self._levels[operand] for operand in operands)
        self._write()

    def _write(self) -> None:
        code, lanes = self._code, self._lanes
        k0, k1, j0, j1, i0, i1, self._ring_row = map(self._entry, range(7))
        nz, ny, nx = code.sub(k1, k0), code.sub(j1, j0), code.sub(i1, i0)
        self._numbers, results = (code.inttoptr(self._entry(n), _REALS[8].as_pointer()) for n in (7, 8))
        self._firsts = []
        for n, array in enumerate(self._arrays):
            first = code.inttoptr(self._entry(HEAD + n), _REALS[array.itemsize].as_pointer())
            self._firsts.append(code.gep(first, [i0]) if array.level == CELL else first)
        self._running = {step: code.alloca(self._vector) for _, step in self._steps if step[0] in ("sum", "peak")}
        for running in self._running.values():
            code.store(self._zero, running)
        whole = code.and_(nx, _INDEX(-lanes))
        places = ir.Constant(ir.VectorType(_INT, lanes), list(range(lanes)))
        mask = code.icmp_signed("<", places, self._splat(code.trunc(code.sub(nx, whole), _INT)))
        self._take(LOOP)
        with (
            self._count(ny, _BAND) as band,
            self._count(nz, 1) as k,
            self._count(self._least(code.sub(ny, band), _BAND), 1) as j,
        ):
            self._find_rows(code.add(k0, k), code.add(code.add(j0, band), j))
            self._take(ROW)
            self._take_row(whole)
            with code.if_then(code.icmp_signed("<", whole, nx)):
                self._latest = {step: code.load(running) for step, running in self._running.items()}
                self._prefetch(whole)
                self._take(CELL, whole, mask)
        for (operation, _, n), running in self._running.items():
            vector = code.load(running)
            parts = [code.extract_element(vector, _INT(lane)) for lane in range(lanes)]
            result = functools.reduce(code.fadd if operation == "sum" else self._maximum, parts)
            code.store(code.fpext(result, _REALS[8]), code.gep(results, [_INDEX(n)]))
        code.ret_void()

    def _take_row(self, whole: Any) -> None:
        """Sums and peaks go from one vector to the next in registers."""
        code, before = self._code, self._code.block
        firsts = {step: code.load(running) for step, running in self._running.items()}
        with self._count(whole, self._lanes) as i:
            carried = {step: code.phi(self._vector) for step in firsts}
            self._latest = dict(carried)
            self._prefetch(i)
            self._take(CELL, i)
            for step, phi in carried.items():
                phi.add_incoming(firsts[step], before)
                phi.add_incoming(self._latest[step], code.block)

    def _least(self, a: Any, b: int) -> Any:
        return self._code.select(self._code.icmp_signed("<", a, _INDEX(b)), a, _INDEX(b))

    def _prefetch(self, i: Any) -> None:
        """On a large patch, whose strides are known."""
        if not self._strides:
            return
        byte = ir.IntType(8).as_pointer()
        leading = {(array, dz): dy for array, dy, dz in sorted(self._rows) if self._arrays[array].level == CELL}
        newest = {array: dz for array, dz in sorted(leading) if not self._arrays[array].ring}
        for (array, dz), dy in leading.items():
            size, _, pair, _ = self._arrays[array]
            if not (row := self._strides[pair][1]):  # one line for all rows
                continue
            if newest.get(array) == dz:  # by whole rows if they are short, which suits a narrow box too
                ahead = round(_FAR / size / row) * row or _FAR // size
            elif self._lanes * self._size < 64:  # without AVX-512, a core's own cache is too small for the other planes
                ahead = _NEAR // size
            else:
                continue
            address = self._code.bitcast(self._at(array, i, ahead, dy, dz), byte)
            self._intrinsic("llvm.prefetch.p0i8", ir.VoidType(), address, _INT(0), _INT(3), _INT(1))

    def _entry(self, n: int) -> Any:
        return self._code.load(self._code.gep(self._table, [_INDEX(n)]))

    @contextlib.contextmanager
    def _count(self, stop: Any, step: int) -> Iterator[Any]:
        code = self._code
        before, body, after = code.block, code.append_basic_block(), code.append_basic_block()
        code.cbranch(code.icmp_signed(">", stop, _INDEX(0)), body, after)
        code.position_at_end(body)
        index = code.phi(_INDEX)
        index.add_incoming(_INDEX(0), before)
        yield index
        following = code.add(index, _INDEX(step), flags=["nsw"])
        index.add_incoming(following, code.block)
        code.cbranch(code.icmp_signed("<", following, stop), body, after)
        code.position_at_end(after)

    def _find_rows(self, k: Any, j: Any) -> None:
        """The address of each row that the steps touch."""
        code = self._code
        wanted = [(step[1], *step[2][1:]) for _, step in self._steps if step[0] == "read"]
        for array, dy, dz in dict.fromkeys(wanted + [(step[2], 0, 0) for _, step in self._steps if step[0] == "store"]):
            _, _, pair, ring = self._arrays[array]
            plane, row, planes_on = k, j, dz
            if ring:  # the multiple of it keeps the index of a ghost plane positive
                plane = code.urem(code.add(k, _INDEX(dz + 16 * ring)), _INDEX(ring))
                row, planes_on = code.sub(j, self._ring_row), 0
            if self._strides:
                per_plane, per_row = map(_INDEX, self._strides[pair])
                further = planes_on * per_plane.constant + dy * per_row.constant
            else:
                per_plane, per_row = (self._entry(HEAD + len(self._arrays) + 2 * pair + n) for n in (0, 1))
                plane, row, further = code.add(plane, _INDEX(planes_on)), code.add(row, _INDEX(dy)), 0
            offset = code.add(code.mul(plane, per_plane), code.mul(row, per_row))
            self._rows[array, dy, dz] = code.gep(self._firsts[array], [offset]), further

    def _take(self, level: int, i: Any = None, mask: Any = None) -> None:
        code, values = self._code, self._values
        for n, step in self._steps:
            if self._levels[n] != level:
                continue
            match step:
                case ("number", index):
                    values[n] = self._broadcast(code.gep(self._numbers, [_INDEX(index)]))
                case ("read", array, (dx, dy, dz)) if level == CELL:
                    values[n] = self._convert(self._load(self._at(array, i, dx, dy, dz), mask), self._size)
                case ("read", array, (_, dy, dz)):
                    values[n] = self._broadcast(
                        self._address(array, _INDEX(0), 0, dy, dz) if level == ROW else self._firsts[array]
                    )
                case ("store", value, array):
                    self._store(self._convert(values[value], self._arrays[array].itemsize), self._at(array, i), mask)
                case ("sum" | "peak" as operation, value, _):
                    term = values[value] if mask is None else code.select(mask, values[value], self._zero)
                    merge = code.fadd if operation == "sum" else self._maximum
                    self._latest[step] = merge(term, self._latest[step])
                    code.store(self._latest[step], self._running[step])
                case ("root", a):
                    name = f"llvm.sqrt.v{self._lanes}{self._vector.element.intrinsic_name}"
                    values[n] = self._intrinsic(name, self._vector, values[a])
                case ("maximum", a, b):
                    values[n] = self._maximum(values[a], values[b])
                case (operation, *operands):
                    values[n] = getattr(code, _ARITHMETIC[operation])(*map(values.get, operands), flags=["contract"])

    def _maximum(self, a: Any, b: Any) -> Any:
        return self._code.select(self._code.fcmp_ordered(">", a, b), a, b)

    def _splat(self, scalar: Any) -> Any:
        empty = ir.Constant(ir.VectorType(scalar.type, self._lanes), ir.Undefined)
        zeros = ir.Constant(ir.VectorType(_INT, self._lanes), None)
        return self._code.shuffle_vector(self._code.insert_element(empty, scalar, _INT(0)), empty, zeros)

    def _broadcast(self, address: Any) -> Any:
        return self._convert(self._splat(self._code.load(address)), self._size)

    def _convert(self, vector: Any, size: int) -> Any:
        """The builder leaves a vector of the right type as it is."""
        return (self._code.fpext if size == 8 else self._code.fptrunc)(vector, ir.VectorType(_REALS[size], self._lanes))

    def _address(self, array: int, i: Any, dx: int, dy: int, dz: int) -> Any:
        row, further = self._rows[array, dy, dz]
        return self._code.gep(self._code.gep(row, [i]), [_INDEX(further + dx)])

    def _at(self, array: int, i: Any, dx: int = 0, dy: int = 0, dz: int = 0) -> Any:
        address = self._address(array, i, dx, dy, dz)
        return self._code.bitcast(
            address, ir.VectorType(_REALS[self._arrays[array].itemsize], self._lanes).as_pointer()
        )

    def _load(self, address: Any, mask: Any) -> Any:
        if mask is None:
            return self._code.load(address, align=4)
        vector = address.type.pointee
        return self._masked("load", vector, vector, address, _INT(4), mask, ir.Constant(vector, None))

    def _store(self, vector: Any, address: Any, mask: Any) -> None:
        if mask is None:
            self._code.store(vector, address, align=4)
        else:
            self._masked("store", vector.type, ir.VoidType(), vector, address, _INT(4), mask)

    def _masked(self, action: str, vector: Any, returned: Any, *arguments: Any) -> Any:
        kind = f"v{self._lanes}{vector.element.intrinsic_name}"
        return self._intrinsic(f"llvm.masked.{action}.{kind}.p0{kind}", returned, *arguments)

    def _intrinsic(self, name: str, returned: Any, *arguments: Any) -> Any:
        """Call one of LLVM's own functions, which a module declares once."""
        signature = ir.FunctionType(returned, [argument.type for argument in arguments])
        return self._code.call(self.module.globals.get(name) or ir.Function(self.module, signature, name), arguments)
