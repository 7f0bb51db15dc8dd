"""Print the lower bounds of qdwt's dependencies as pins, for `make test-oldest`."""

import re
import tomllib
from pathlib import Path


def main() -> None:
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
    for requirement in project["dependencies"]:
        name, bound = re.split(r">=|[,;]", requirement)[:2]
        print(f"{name}=={bound}")


if __name__ == "__main__":
    main()
