"""From frame posteriors to text."""
