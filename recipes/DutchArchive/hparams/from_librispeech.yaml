# Table 3: BASE, pre-trained on English LibriSpeech.
base: base_scaled.yaml
pretrain_corpus: librispeech
