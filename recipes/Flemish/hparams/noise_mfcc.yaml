# Table 6: the baseline.
base: mfcc.yaml
hybrid_conditions: [rev, noise1, noise2, rev+noise3]
