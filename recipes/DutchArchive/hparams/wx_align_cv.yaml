# Table 2: the encoder of wx_align.yaml, fine-tuned on Common Voice.
base: wx_align.yaml
finetune_corpora: [cv]
