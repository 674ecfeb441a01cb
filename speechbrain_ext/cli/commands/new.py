"""Copy a recipe into a folder of your own."""

import argparse
import shlex
import shutil
from pathlib import Path

from speechbrain_ext.bundled import find_recipe
from speechbrain_ext.data.files import atomic_path
from speechbrain_ext.errors import UserError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recipe", help="such as CommonVoice")
    parser.add_argument("folder", type=Path, help="a new or empty folder")


def run(args: argparse.Namespace) -> None:
    recipe, folder = find_recipe(args.recipe), args.folder
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UserError(f"{folder} exists and is not an empty folder. Choose another name.")
    ignored = shutil.ignore_patterns("__pycache__", "results")
    if folder.exists():  # It may be someone's working folder, so it is filled, not replaced.
        shutil.copytree(recipe, folder, ignore=ignored, dirs_exist_ok=True)
    else:
        with atomic_path(folder) as staging:
            shutil.copytree(recipe, staging, ignore=ignored)
    script = shlex.quote(str(folder / "train.py"))
    print(f"Copied {recipe.name}. To list its experiments: python {script} --help")
