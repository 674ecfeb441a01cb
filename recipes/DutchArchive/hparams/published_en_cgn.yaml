# Table 3: the encoder of published_en.yaml, fine-tuned on CGN.
base: published_en.yaml
finetune_corpora: [cgn]
