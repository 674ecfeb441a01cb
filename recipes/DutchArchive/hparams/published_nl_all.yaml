# Table 3: the encoder of published_nl.yaml, fine-tuned on all three corpora.
base: published_nl.yaml
finetune_corpora: [mls, cv, cgn]
