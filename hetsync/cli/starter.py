"""`hetsync init`: the examples that come with the package."""

import re
from pathlib import Path

from protocols.errors import BadInput
from protocols.wording import nearest


def _examples() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel carries the examples inside the package; a checkout has them beside it.
    folder = (
        package / "examples" if (package / "examples").is_dir() else package.parent / "examples"
    )
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def catalogue() -> str:
    """Each example with its first line, which says what it shows."""
    width = max(map(len, _examples())) + 2
    return "\n".join(
        f"{name:<{width}}{path.read_text('utf-8').splitlines()[0].lstrip('# ')}"
        for name, path in _examples().items()
    )


def write(name: str, folder: Path) -> str:
    """Copy an example, and the files of the same stem that go with it. Nothing is replaced."""
    examples, name = _examples(), name.removesuffix(".toml")
    if name not in examples:
        hint = nearest(name, examples, otherwise="These exist:")
        raise BadInput(f"there is no example {name!r}. {hint}\n{catalogue()}")
    files = {
        folder / path.name: path.read_bytes() for path in examples[name].parent.glob(f"{name}.*")
    }
    for target, content in files.items():
        if target.exists() and target.read_bytes() != content:
            raise BadInput(f"{target} already exists, and differs. Move it, or use another folder.")
    for target, content in files.items():
        target.write_bytes(content)
    # An example that is not simply run gives its command as an indented line of its comment.
    commands = re.findall(r"^#   ((?:hetsync|python) .*)", examples[name].read_text("utf-8"), re.M)
    command = commands[-1] if commands else f"hetsync run {name}.toml"
    return f"Wrote {', '.join(sorted(map(str, files)))}. Next: {command}"
