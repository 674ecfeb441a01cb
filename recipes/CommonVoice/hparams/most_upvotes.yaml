# Section 3, high quality: the clips with the most upvotes.
base: base.yaml
subset:
  prefer: up_votes
  matched_with: [bad_quality, no_downvotes]
