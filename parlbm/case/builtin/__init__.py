"""The built-in cases: the TOML files in this folder."""

import re
from pathlib import Path

import tomli_w


def builtin_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def portable_text(path: Path) -> str:
    """With the whole path of any picture, so that a copy runs from another folder."""

    def located(match: re.Match[str]) -> str:
        return tomli_w.dumps({"file": str(path.with_name(match[1]))}).strip()

    return re.sub(r'^file = "(.*?)"', located, path.read_text(encoding="utf-8"), flags=re.MULTILINE)
