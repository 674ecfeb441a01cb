"""``python -m speechbrain_ext`` is the sbext command."""

from speechbrain_ext.cli.main import main

if __name__ == "__main__":
    main()
