"""From hypotheses to counts, tables and tests of significance. Imports no torch."""
