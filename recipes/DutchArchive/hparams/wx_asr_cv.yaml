# Table 2: the encoder of wx_asr.yaml, fine-tuned on Common Voice.
base: wx_asr.yaml
finetune_corpora: [cv]
