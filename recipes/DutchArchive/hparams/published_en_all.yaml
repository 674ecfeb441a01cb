# Table 3: the encoder of published_en.yaml, fine-tuned on all three corpora.
base: published_en.yaml
finetune_corpora: [mls, cv, cgn]
