import re
from pathlib import Path

import parlbm

LAYERS = """cli studies case output simulation measuring problem data imex helmholtz space model grid parallel
kernels lattice noise reading checks errors arrays version"""


def test_imports_point_down():
    order, package = LAYERS.split(), Path(parlbm.__file__).parent
    for path in set(package.rglob("*.py")) - set(package.glob("__*.py")):
        own = path.relative_to(package).parts[0].removesuffix(".py")
        for module, name in re.findall(r"^\s*from parlbm(?:\.(\w+))?\S* import (\w+)", path.read_text(), re.MULTILINE):
            assert order.index(module or name) >= order.index(own), (path, module or name)
