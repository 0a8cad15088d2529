"""A MkDocs hook that keeps links to the rest of the repository working in the built site.

A page links to a file outside docs/ by its relative path, as a repository browser needs. In the
site, each such file becomes a page under repository/, and the link leads there.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).resolve().parents[2]
LINK = re.compile(r"(?<=\]\()[^)#:\s]+(?=[)#])")


def on_files(files, config):
    waiting = [
        (f"docs/{file.src_uri}", file.content_string) for file in files.documentation_pages()
    ]
    while waiting:
        source, text = waiting.pop()
        for link in LINK.findall(text):
            target = _resolve(source, link)
            if _address(target) in files.src_uris or not (ROOT / target).is_file():
                continue  # MkDocs itself reports a link that leads nowhere.
            content = (ROOT / target).read_text("utf-8")
            if target.endswith(".md"):
                waiting.append((target, content))
            else:
                content = f"# `{target}`\n\n````{Path(target).suffix[1:]}\n{content}````\n"
            unlisted = InclusionLevel.NOT_IN_NAV
            files.append(
                File.generated(config, _address(target), content=content, inclusion=unlisted)
            )
    return files


def on_page_markdown(markdown, page, **_):
    address = page.file.src_uri
    source = address.removeprefix("repository/") if page.file.generated_by else f"docs/{address}"
    if not (ROOT / source).is_file():  # A listing of code has no links.
        return markdown
    here = posixpath.dirname(address) or "."
    return LINK.sub(
        lambda link: posixpath.relpath(_address(_resolve(source, link[0])), here), markdown
    )


def _resolve(source: str, link: str) -> str:
    """The path from the repository's root of what the file `source` links to."""
    return posixpath.normpath(posixpath.join(posixpath.dirname(source), link))


def _address(path: str) -> str:
    """The name among MkDocs's files of a file of the repository."""
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return f"repository/{path.removesuffix('.md')}.md"
