# Table 5a: 150 shuffled hours. For another column, pass --pretrain_hours.
base: wav2vec2_all.yaml
pretrain_hours: 150.0
demo: {pretrain_hours: 0.02}
