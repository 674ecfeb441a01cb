# Section 3, high quality: clips that no listener voted down.
base: base.yaml
subset:
  where: {down_votes: 0}
  matched_with: [bad_quality, most_upvotes]
