# Table 2: Whisper small with a tag between speakers.
base: base_whisper.yaml
