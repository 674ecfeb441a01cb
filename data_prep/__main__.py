"""``python -m data_prep``."""

from data_prep import commands
from speechbrain_ext.cli.dispatch import dispatch

if __name__ == "__main__":
    dispatch("python -m data_prep", commands)
