"""Runs before all else, since a user's `solvers.py` would hide prefnet's package of that name."""

import importlib.util
import sys
from pathlib import Path


def _check() -> None:
    """Looks at what `import solvers` would load, without running it."""
    loaded = sys.modules.get("solvers")
    spec = loaded.__spec__ if loaded else importlib.util.find_spec("solvers")
    folders = list(spec.submodule_search_locations or ()) if spec else []
    if spec is None or any(Path(folder, "subproblems", "goal.py").exists() for folder in folders):
        return
    raise ImportError(
        f'prefnet has a package called "solvers", and {folders[0] if folders else spec.origin} '
        "hides it. Rename yours, for example to my_solvers."
    )


_check()
