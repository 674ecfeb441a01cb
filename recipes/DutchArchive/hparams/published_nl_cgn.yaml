# Table 3: the encoder of published_nl.yaml, fine-tuned on CGN.
base: published_nl.yaml
finetune_corpora: [cgn]
