# Table 3: the encoder of published_xls_r.yaml, fine-tuned on Common Voice.
base: published_xls_r.yaml
finetune_corpora: [cv]
