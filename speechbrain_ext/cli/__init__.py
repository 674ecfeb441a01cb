"""The sbext command."""
