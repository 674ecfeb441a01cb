# Table 3, first section. The hub id is inferred from the paper's description.
base: base_published.yaml
encoder_source: facebook/wav2vec2-xls-r-300m
tiny:
    encoder_source: null
