# Table 3: the encoder of published_xls_r.yaml, fine-tuned on all three corpora.
base: published_xls_r.yaml
finetune_corpora: [mls, cv, cgn]
