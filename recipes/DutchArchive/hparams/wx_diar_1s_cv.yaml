# Table 2: the encoder of wx_diar_1s.yaml, fine-tuned on Common Voice.
base: wx_diar_1s.yaml
finetune_corpora: [cv]
