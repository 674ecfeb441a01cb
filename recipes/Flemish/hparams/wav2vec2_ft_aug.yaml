# As Table 6's last row, with an encoder pre-trained here.
base: wav2vec2_ft.yaml
finetune_augment: true
