# Table 3: the encoder of from_librispeech.yaml, fine-tuned on CGN.
base: from_librispeech.yaml
finetune_corpora: [cgn]
