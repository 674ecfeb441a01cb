"""Files, tables, manifests and audio."""
