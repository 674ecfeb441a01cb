# Section 3, bad quality: clips that listeners rejected.
base: base.yaml
subset:
  source: invalidated
  matched_with: [no_downvotes, most_upvotes]
