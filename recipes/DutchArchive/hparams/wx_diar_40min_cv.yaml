# Table 2: the encoder of wx_diar_40min.yaml, fine-tuned on Common Voice.
base: wx_diar_40min.yaml
finetune_corpora: [cv]
