# Table 2: the encoder of wx_diar_3s.yaml, fine-tuned on Common Voice.
base: wx_diar_3s.yaml
finetune_corpora: [cv]
