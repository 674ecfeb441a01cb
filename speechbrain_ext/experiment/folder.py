"""A run's output folder: who may use it, and the record of what made it."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from speechbrain_ext import __version__
from speechbrain_ext.data.files import read_text, refuse_inside, write_json, write_text
from speechbrain_ext.errors import UserError
from speechbrain_ext.experiment.settings import Settings

FORMAT_VERSION = 1

#: Settings that say where and how to compute. They may change when a run is resumed.
_FREE_TO_CHANGE = {
    "output_folder",
    "stage",
    "dry_run",
    "compute",
    "device",
    "precision",
    "distributed_backend",
    "device_batch_seconds",
    "activation_checkpointing",
    "eval_batch_size",
    "num_workers",
    "ckpt_interval_minutes",
    "noprogressbar",
}
_OUTPUTS = ("manifests", "model", "pretrained", "save", "hyperparams.yaml", "utterances.csv")


class RunFolder:
    """Locks a folder for one run, and refuses one that holds a run with other settings."""

    def __init__(self, recipe: str, settings: Settings) -> None:
        self.path = Path(settings.value("output_folder"))
        self._settings = settings
        self._record: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "recipe": recipe,
            "experiment": settings.experiment,
            "preset": settings.value("preset"),
            "demo": settings.value("data_folder") is None,
            "settings": {k: settings.value(k) for k in settings.nodes if k not in _FREE_TO_CHANGE},
            "facts": {},
        }
        self._lock = FileLock(self.path / ".lock")

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that decide the run's results, as JSON values."""
        return json.loads(json.dumps(self._record["settings"]))

    @property
    def is_started(self) -> bool:
        """Whether the data has been prepared, and the settings are therefore fixed."""
        return (self.path / "run.json").is_file()

    def claim(self) -> None:
        """Take the folder. The lock ends with the process, however that ends."""
        self.check()
        self.path.mkdir(parents=True, exist_ok=True)
        (self.path / ".run").touch()
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise UserError(
                f"Another run is using {self.path}. Wait for it, or pass another --output_folder."
            ) from None

    def release(self) -> None:
        """Give the folder up."""
        self._lock.release()

    def check(self) -> None:
        """Refuse a folder in a corpus, one with other work in it, or another run's."""
        for key, value in self._record["settings"].items():
            if key.endswith("_folder") and value is not None:
                refuse_inside(self.path, value)
        if self.is_started:
            self._compare()
        elif not (self.path / ".run").exists():
            for name in _OUTPUTS:
                if (self.path / name).exists():
                    raise UserError(
                        f"{self.path} is not a run folder, and a run would overwrite its {name}. "
                        "Pass another --output_folder."
                    )

    def record(self, facts: Mapping[str, Any]) -> None:
        """Store the settings, and add facts about the run."""
        self._record["facts"] |= facts
        write_text(self.path / "hyperparams.yaml", self._settings.to_yaml())
        write_json(self.path / "run.json", self._record)

    def _compare(self) -> None:
        try:
            stored = json.loads(read_text(self.path / "run.json"))
            version, before = stored["format_version"], stored["settings"]
        except (ValueError, KeyError, TypeError):
            raise UserError(f"{self.path}/run.json is damaged, or is not a run's.") from None
        if version > FORMAT_VERSION:
            raise UserError(f"{self.path} is from a later release. Upgrade speechbrain-ext.")
        now = self.settings
        changes = [
            f"{key} ({_brief(before[key])} there, {_brief(now.get(key))} now)"
            for key in before
            if before[key] != now.get(key)
        ]
        if changes:
            raise UserError(
                f"{self.path} holds a run with other settings: {'; '.join(changes)}. Use the same "
                "settings to resume it, or pass another --output_folder."
            )
        self._record["facts"] = stored["facts"]


def _brief(value: Any) -> str:
    text = " ".join(str(value).split())
    return text if len(text) <= 100 else f"{text[:97]}..."
