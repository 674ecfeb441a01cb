# Table 3: the encoder of published_xls_r.yaml, fine-tuned on CGN.
base: published_xls_r.yaml
finetune_corpora: [cgn]
