# Table 2's English column: give LibriSpeech as --data_folder, and CPC's labels as --phone_folder.
base: wav2vec2_ls960.yaml
