"""Finds the recipes and published figures, in a checkout or in an installed wheel."""

from pathlib import Path

from speechbrain_ext.errors import UserError, suggest

_PACKAGE = Path(__file__).parent
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent

RECIPES = _ROOT / "recipes"
PUBLISHED = _ROOT / "results" / "published"


def find_recipe(name: str) -> Path:
    """The folder of a recipe, given as a folder with a ``train.py`` or as a bundled name."""
    for folder in (Path(name), RECIPES / name):
        if (folder / "train.py").is_file():
            return folder.resolve()
    names = sorted(path.parent.name for path in RECIPES.glob("*/train.py"))
    raise UserError(f"no recipe '{name}'.{suggest(name, names)} Recipes: {', '.join(names)}.")
