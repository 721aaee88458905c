"""The built-in cases: the TOML files in this folder."""

from pathlib import Path


def builtin_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
