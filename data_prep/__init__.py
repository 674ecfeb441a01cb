"""From a corpus as downloaded to manifests."""
