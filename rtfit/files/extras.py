"""The optional packages that some formats need."""

import importlib.util


def require(module: str, extra: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise ImportError(f"This needs {module}, which rtfit's extra '{extra}' brings: pip install {module}")
