# Table 5a: 30 shuffled hours. For another column, pass --pretrain_hours.
base: wav2vec2_all.yaml
pretrain_hours: 30.0
demo: {pretrain_hours: 0.008}
