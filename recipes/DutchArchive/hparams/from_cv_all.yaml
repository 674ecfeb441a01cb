# Table 3: the encoder of from_cv.yaml, fine-tuned on all three corpora.
base: from_cv.yaml
finetune_corpora: [mls, cv, cgn]
