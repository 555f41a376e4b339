"""The table of contents, read from the page's own headings so that the two cannot differ."""

import re
from dataclasses import dataclass, field

from markupsafe import Markup

# Users' text has been escaped by now, so it cannot look like a heading.
_HEADING = re.compile(r"<h([23])>(.*?)</h\1>", re.DOTALL)


@dataclass(frozen=True)
class Section:
    anchor: str
    title: Markup
    parts: list["Section"] = field(default_factory=list)


def with_anchors(body: str) -> tuple[Markup, list[Section]]:
    sections: list[Section] = []

    def anchored(heading: re.Match[str]) -> str:
        level, title = heading.groups()
        if level == "2":
            siblings, anchor = sections, f"part-{len(sections) + 1}"
        else:
            siblings = sections[-1].parts
            anchor = f"{sections[-1].anchor}-{len(siblings) + 1}"
        siblings.append(Section(anchor, Markup(title)))
        return f'<h{level} id="{anchor}">{title}</h{level}>'

    return Markup(_HEADING.sub(anchored, body)), sections
