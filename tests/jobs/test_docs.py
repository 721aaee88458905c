"""The manual's examples run as they are printed, and it names all that there is."""

import argparse
import inspect
import os
import re

import pytest
from jobs import PARLBM, ROOT, execute, script

import parlbm
from parlbm import cli, compatibility
from parlbm.case.builtin import builtin_cases
from parlbm.case.keys import known_keys

DOCS = ROOT / "docs"
AS_A_USER = {
    "PATH": f"{PARLBM.parent}{os.pathsep}{os.environ['PATH']}",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


@pytest.mark.long
@pytest.mark.parametrize(
    ("page", "ranks"),
    [
        *(
            pytest.param(page, None, marks=pytest.mark.alone)
            for page in ("cavity", "convection", "cylinder", "turbulence", "porous", "bodies", "turbulent-channel")
        ),
        *(
            (page, None)
            for page in ("tutorial", "commands", "case-file", "problems", "output", "extending", "uniform-accuracy")
        ),
        *((page, None) for page in ("step", "plots")),
        ("extending", 3),
        ("python", 3),
    ],
)
def test_examples(page, ranks, tmp_path):
    blocks = re.findall(r"```(\w+)\n(.*?)```", (DOCS / f"{page}.md").read_text(), re.DOTALL)
    results = []
    for language, text in blocks:
        if language == "toml" and text.startswith("# "):  # the others are extracts
            (tmp_path / text.splitlines()[0].removeprefix("# ")).write_text(text)
        elif language == "sh":
            results.append(execute("bash", "-ec", text, cwd=tmp_path, env=AS_A_USER))
    if source := "".join(text for language, text in blocks if language == "python"):
        results.append(script(source, tmp_path, ranks=ranks))
    assert results
    for result in results:
        assert result.returncode == 0, result.stderr


def test_every_key_and_public_name_is_documented():
    keys, names = (DOCS / "case-file.md").read_text(), (DOCS / "python.md").read_text()
    assert [f"{t}.{key}" for t, known in known_keys().items() for key in known if f"`{t}.{key}`" not in keys] == []
    assert [name for name in parlbm.__all__ if f"`{name}" not in names] == ["__version__"]


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *DOCS.glob("*.md")):
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", re.sub(r'src="(.*?)"', r"](\1)", page.read_text())
        ):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], anchor


def test_every_command_option_and_case_is_documented_and_the_table_of_features_is_the_codes():
    commands = (DOCS / "commands.md").read_text()
    for name, module in cli._COMMANDS.items():
        module.add_arguments(parser := argparse.ArgumentParser(add_help=False))
        assert [
            word for word in (f"`{name}", *re.findall(r"--[a-z]+", parser.format_usage())) if word not in commands
        ] == []
    assert [name for name in builtin_cases() if f"`{name}`" not in (DOCS / "cases.md").read_text()] == []
    assert all(table in (DOCS / "schemes.md").read_text() for table in compatibility.as_markdown())


@pytest.mark.parametrize(
    "name", ["Simulation", "Output", "load_case", "check", "converge", "sweep", "bench", "plot", "Grid", "Model"]
)
def test_signatures_name_every_argument(name):
    printed = re.search(
        rf"^(?:\| `|`)?{name}\((.*?)\)[`\n]", (DOCS / "python.md").read_text(), re.DOTALL | re.MULTILINE
    )
    names = re.findall(r"(?:^|,\s+)(?:\*\*)?([a-z_]+)", printed[1])
    assert names == list(inspect.signature(getattr(parlbm, name)).parameters)
