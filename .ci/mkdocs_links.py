"""A link that leaves docs/ works in the repository. The built site has no such file, so it shows the path instead."""

import logging
import re
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).parents[1]
_OUTWARD_LINK = re.compile(r"\[([^\[\]]+)\]\(\.\./([^)#]+)[^)]*\)")


def on_page_markdown(markdown: str, *, page: Any, **_: Any) -> str:
    def as_path(link: re.Match[str]) -> str:
        text, path = link.groups()
        if not (_ROOT / path).exists():
            logging.getLogger("mkdocs.links").warning("%s links to %s, which does not exist", page.file.src_uri, path)
        return f"`{path}`" if path.endswith(text.strip("`/")) else f"{text} (`{path}`)"

    return _OUTWARD_LINK.sub(as_path, markdown)
