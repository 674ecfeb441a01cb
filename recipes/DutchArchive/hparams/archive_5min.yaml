# Table 3: BASE on the archive, with a batch of 5 minutes.
base: base_scaled.yaml
