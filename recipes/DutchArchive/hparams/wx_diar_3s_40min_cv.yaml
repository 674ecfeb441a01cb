# Table 2: the encoder of wx_diar_3s_40min.yaml, fine-tuned on Common Voice.
base: wx_diar_3s_40min.yaml
finetune_corpora: [cv]
