# Table 2: the encoder of wx_diar.yaml, fine-tuned on Common Voice.
base: wx_diar.yaml
finetune_corpora: [cv]
