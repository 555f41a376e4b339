"""A configuration file with placeholders, written anew for each trial, with its values quoted for its format."""

import json
import re
import shlex
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from tuner.errors import InputError

PLACEHOLDER = re.compile(r"\{([^{}]+)\}")

_QUOTED = re.compile(r""""(?:[^"\\]|\\.)*"|(?<!\w)'[^']*'""")
_OURS = re.compile(rf"(?<!\$){PLACEHOLDER.pattern}")  # ${name} is the shell's, or OmegaConf's
_HARMLESS = re.compile(r"[\w./+ -]*")  # text that means itself inside a text of any format
_YAML, _SHELL = (".yaml", ".yml"), (".sh", ".env")
_LIKE_JSON = (".json", ".toml", *_YAML)
_OPENS_A_SCALAR, _CLOSES_A_SCALAR = re.compile(r"(^|[:-]\s|[\[{,])\s*$"), re.compile(r"\s*($|[,\]}]|\s#)")


class Template:
    def __init__(self, path: Path) -> None:
        self.name, self._format = path.name, path.suffix.lower()
        try:
            self.text = path.read_bytes().decode()
        except (OSError, UnicodeDecodeError) as error:
            raise InputError(f"{path}: the template cannot be read as UTF-8 ({error})") from None
        self.names = set(_OURS.findall(self.text))

    def write(self, folder: Path, values: Mapping[str, Any], inactive: Collection[str]) -> Path:
        """A line with an inactive parameter is left out. JSON, whose commas would not allow that, gets null."""
        if self._format == ".json":
            values, inactive = dict.fromkeys(inactive) | dict(values), ()
        lines = []
        for line in self.text.splitlines(keepends=True):
            names = set(_OURS.findall(line))
            if names.isdisjoint(inactive):
                lines.append(self._filled(line, values))
            elif names & values.keys():
                raise InputError(
                    f"{self.name}: the line {line.strip()!r} would be left out for an inactive parameter; "
                    "give that one a line of its own"
                )
        path = folder / self.name
        path.write_bytes("".join(lines).encode())
        return path

    def _filled(self, line: str, values: Mapping[str, Any]) -> str:
        def replacement(match: re.Match[str]) -> str:
            before, after = line[: match.start()], line[match.end() :]
            if match[1] is None:
                return self._in_quotes(match[0], values, has_prefix=before[-1:].isalpha())
            if match[1] not in values:
                return match[0]
            is_whole = _OPENS_A_SCALAR.search(before) and _CLOSES_A_SCALAR.match(after)
            value = values[match[1]]
            return (
                self._in_plain_yaml(value) if self._format in _YAML and not is_whole else self._literal(value)
            )

        names = "|".join(map(re.escape, values))
        return re.sub(rf"{_QUOTED.pattern}|(?<!\$)\{{({names})\}}", replacement, line)

    def _in_plain_yaml(self, value: Any) -> str:
        """As a part of a text without quotes, where none can be added."""
        text = self._literal(value) if isinstance(value, float) else as_text(value)
        if not _HARMLESS.fullmatch(text):
            raise InputError(
                f"{self.name}: {text!r} is part of a longer text; put that text in double quotes"
            )
        return text

    def _in_quotes(self, quoted: str, values: Mapping[str, Any], has_prefix: bool) -> str:
        """`quoted` includes its quotes, which no value may end."""
        texts = {name: as_text(values[name]) for name in _OURS.findall(quoted) if name in values}

        def filled(text: str, escaped: Callable[[str], str] = str) -> str:
            return _OURS.sub(lambda each: escaped(texts[each[1]]) if each[1] in texts else each[0], text)

        if all(map(_HARMLESS.fullmatch, texts.values())):
            return filled(quoted)
        if not self._quotes_text:
            return filled(quoted, self._literal)
        if self._format in _SHELL and quoted[0] == '"':
            return filled(quoted, lambda text: re.sub(r'[\\"$`]', r"\\\g<0>", text))
        if "\\" in quoted or (has_prefix and self._format == ".py"):
            raise InputError(f"{self.name}: the value needs escapes, so take its placeholder out of {quoted}")
        return self._literal(filled(quoted[1:-1]))

    @property
    def _quotes_text(self) -> bool:
        return self._format in (*_LIKE_JSON, *_SHELL, ".py")

    def _literal(self, value: Any) -> str:
        if self._format == ".py":
            return repr(value)
        if self._format in _LIKE_JSON:
            return self._like_json(value)
        if self._format in _SHELL:
            return shlex.quote(as_text(value))
        if self._format == ".xml":
            return escape(as_text(value), {'"': "&quot;", "'": "&apos;"})
        if len(f"{as_text(value)}.".splitlines()) > 1:
            raise InputError(f"{self.name}: a line break cannot be quoted in this format: {value!r}")
        return as_text(value)

    def _like_json(self, value: Any) -> str:
        if value is None and self._format == ".toml":
            raise InputError(f"{self.name}: TOML has no way to write None")
        if isinstance(value, tuple):
            return f"[{', '.join(map(self._like_json, value))}]"
        text = json.dumps(value, ensure_ascii=False)
        # YAML 1.1 takes 1e-05 for text.
        return text.replace("e", ".0e") if isinstance(value, float) and "." not in text else text


def as_text(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
