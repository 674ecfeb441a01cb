# Table 3: the encoder of from_mls.yaml, fine-tuned on all three corpora.
base: from_mls.yaml
finetune_corpora: [mls, cv, cgn]
