"""List the built-in cases, or print one to start from.

examples:
  parlbm cases
  parlbm cases kolmogorov > my-flow.toml"""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the case to print as TOML")


def execute(arguments: argparse.Namespace) -> int:
    from parlbm import checks
    from parlbm.case.builtin import builtin_cases, portable_text

    texts = {name: portable_text(path) for name, path in builtin_cases().items()}
    if arguments.name:
        print(texts[checks.choice("case", arguments.name.replace("_", "-"), texts)], end="")
    else:
        for name, text in texts.items():
            print(f"{name:18} {text.splitlines()[0].lstrip('# ')}")
    return 0
