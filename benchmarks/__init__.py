"""Speed beside a peer, and learning checks that are too long for the tests."""
