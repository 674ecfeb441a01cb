# Table 3: the encoder of from_librispeech.yaml, fine-tuned on Common Voice.
base: from_librispeech.yaml
finetune_corpora: [cv]
