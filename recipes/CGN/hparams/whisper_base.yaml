# Table 2: Whisper base with a tag between speakers.
base: base_whisper.yaml
encoder_source: openai/whisper-base
tiny:
    encoder_source: null
