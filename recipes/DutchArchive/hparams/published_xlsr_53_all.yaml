# Table 3: the encoder of published_xlsr_53.yaml, fine-tuned on all three corpora.
base: published_xlsr_53.yaml
finetune_corpora: [mls, cv, cgn]
