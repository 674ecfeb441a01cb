# Table 3: the encoder of from_librispeech.yaml, fine-tuned on all three corpora.
base: from_librispeech.yaml
finetune_corpora: [mls, cv, cgn]
