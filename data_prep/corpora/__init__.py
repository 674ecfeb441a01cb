"""One reader a corpus: a folder as downloaded in, manifests out."""
