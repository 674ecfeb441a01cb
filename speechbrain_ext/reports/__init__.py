"""Result files and the offline HTML report. Imports no torch."""
