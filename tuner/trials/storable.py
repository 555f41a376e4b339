"""Users' extra metrics, as values that JSON holds and any process can unpickle."""

from collections.abc import Mapping
from typing import Any

_DEEPEST = 20


def storable(value: Any, depth: int = 0) -> Any:
    """Anything else becomes its repr, since an attribute must never cost a result."""
    try:
        if type(value) in (str, int, float, bool, type(None)):
            return value
        if depth < _DEEPEST and isinstance(value, Mapping):
            return {str(key): storable(each, depth + 1) for key, each in value.items()}
        if depth < _DEEPEST and isinstance(value, list | tuple | set):
            return [storable(each, depth + 1) for each in value]
        if depth < _DEEPEST and hasattr(value, "tolist"):
            return storable(value.tolist(), depth + 1)
        return next((kind(value) for kind in (str, int, float) if isinstance(value, kind)), repr(value))
    except Exception:
        return f"<{type(value).__name__}>"
