"""Everything that the Dutch archive study reads, in one folder.

::

    archive/ metadata.csv whisper/ whisperx_*/ rttm/      see broadcast.py
    mls_dutch/ cv-corpus-12.0-2022-12-07/nl/ CGN_2.0.3/ nbest/
"""

import os
import shutil
from pathlib import Path

from data_prep.demo import broadcast, cgn, common_voice, mls, nbest
from data_prep.demo.studio import built_once


def build(scale: float = 1.0) -> Path:
    """The folder that holds the archive and the four transcribed corpora."""

    def write(root: Path) -> None:
        for corpus in (
            broadcast.build("nl", scale),
            mls.build(scale, ["dutch"]),
            common_voice.build(scale, "nl"),
            cgn.build(scale),
            nbest.build(scale),
        ):
            skip = shutil.ignore_patterns("README.txt")
            shutil.copytree(corpus, root, ignore=skip, copy_function=_link, dirs_exist_ok=True)

    return built_once("dutch", scale, write, broadcast.STAND_INS)


def _link(source: str, target: str) -> None:
    """Share the file where the file system has hard links."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copy(source, target)
