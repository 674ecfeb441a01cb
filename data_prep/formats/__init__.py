"""Parsers of annotation files."""
