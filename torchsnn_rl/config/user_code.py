"""Users' modules, which `code=` names. Nothing else imports their code."""

import importlib
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from torchsnn_rl.checking.errors import InputError

Code: TypeAlias = str | Path | Sequence[str | Path] | None
IMPORTED: list[str] = []
"""The modules that `code=` has named in this process, the latest last."""
_PATH_LOCK = threading.Lock()


def import_code(code: Code) -> list[str]:
    """Imports modules, .py files or folders of packages, and returns their names as a list."""
    names = [str(name) for name in ([code] if isinstance(code, str | Path) else code or [])]
    for name in names:
        path = _path_of(name)
        folder = str((path.parent if path else Path()).resolve())
        with _PATH_LOCK:
            if folder not in sys.path:
                sys.path.insert(0, folder)
        try:
            importlib.import_module(module_of(name))
        except ModuleNotFoundError as error:
            raise InputError(f'code "{name}" cannot be imported: {error}') from None
        IMPORTED[:] = [*(x for x in IMPORTED if x != module_of(name)), module_of(name)]
    return names


def module_of(code: str) -> str:
    return path.stem if (path := _path_of(code)) else code


def _path_of(code: str) -> Path | None:
    """The file or the package's folder that `code` is the path of, or None if it is a name."""
    path = Path(code).expanduser()
    if path.name == "__init__.py":
        return path.resolve().parent
    if path.suffix == ".py":
        return path
    return path.resolve() if path.name != code or code.startswith(".") else None
