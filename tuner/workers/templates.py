"""A configuration file with placeholders, written anew for each trial, with its values quoted for its format."""

import json
import re
import shlex
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from tuner.errors import InputError

PLACEHOLDER = re.compile(r"\{([^{}]+)\}")

_QUOTED = re.compile(r""""(?:[^"\\]|\\.)*"|(?<!\w)'[^']*'""")
_LIKE_JSON = (".json", ".yaml", ".yml", ".toml")


class Template:
    def __init__(self, path: Path) -> None:
        self.name, self._format = path.name, path.suffix.lower()
        try:
            self.text = path.read_bytes().decode()
        except (OSError, UnicodeDecodeError) as error:
            raise InputError(f"{path}: the template cannot be read as UTF-8 ({error})") from None

    def write(self, folder: Path, values: Mapping[str, Any], inactive: Collection[str]) -> Path:
        """A line with an inactive parameter is left out. JSON, whose commas would not allow that, gets null."""
        lines = self.text.splitlines(keepends=True)
        if self._format == ".json":
            values = dict.fromkeys(inactive) | dict(values)
        else:
            lines = [line for line in lines if not set(PLACEHOLDER.findall(line)) & set(inactive)]
        path = folder / self.name
        path.write_bytes("".join(self._filled(line, values) for line in lines).encode())
        return path

    def _filled(self, line: str, values: Mapping[str, Any]) -> str:
        """Quotes around a placeholder are replaced too, so that a value cannot end them."""
        names = "|".join(re.escape(f"{{{name}}}") for name in values)

        def literal(match: re.Match[str]) -> str:
            text = match[0]
            if text[0] == "{":
                return self._literal(values[text[1:-1]])
            if not re.search(names, text):
                return text
            if self._format == ".xml":
                return re.sub(names, lambda each: self._literal(values[each[0][1:-1]]), text)
            inner = json.loads(text, strict=False) if text[0] == '"' and "\\" in text else text[1:-1]
            joined = re.sub(names, lambda each: as_text(values[each[0][1:-1]]), inner)
            return (
                self._literal(joined) if self._quotes_text else f"{text[0]}{self._literal(joined)}{text[0]}"
            )

        return re.sub(f"{_QUOTED.pattern}|{names}", literal, line)

    @property
    def _quotes_text(self) -> bool:
        return self._format in (*_LIKE_JSON, ".py", ".sh", ".env")

    def _literal(self, value: Any) -> str:
        if self._format == ".py":
            return repr(value)
        if self._format in _LIKE_JSON:
            return self._like_json(value)
        if self._format in (".sh", ".env"):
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
